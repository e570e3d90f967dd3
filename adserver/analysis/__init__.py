"""What would have happened, or will?"""
