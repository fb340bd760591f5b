"""The page of `gnssrx run --web`. Start reading at page.py."""
