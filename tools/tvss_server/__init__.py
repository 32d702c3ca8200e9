"""What the CA and the RSU backend have in common: HTTPS, databases, metrics and audit."""
