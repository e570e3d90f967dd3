"""One file for each ad format: what is asked of exchanges, which bids fit, and the markup."""
