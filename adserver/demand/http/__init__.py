"""HTTP calls to other parties: a pool of connections, and the rules on where they may go."""
