"""Radio set-up and diagnosis over nl80211, for a short-lived process."""
