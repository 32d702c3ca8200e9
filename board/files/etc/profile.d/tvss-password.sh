# shellcheck shell=sh
# Whoever first logs in with no password must set one.
while [ -t 0 ] && grep -qs '^root::' /etc/shadow; do
	echo "This box has no root password yet."
	passwd root || exit 1
done
