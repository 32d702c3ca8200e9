"""`tvss gateway`: stands between programs that speak UDP and the control socket."""
