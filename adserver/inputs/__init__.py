"""Can this input be trusted?"""
