"""The OpenRTB 2.6 client: bid requests out, checked bids in, notices afterwards."""
