# shellcheck shell=sh
# Whoever first logs in with no password must set one.
while [ -t 0 ] && grep -qs '^root::' /etc/shadow; do
	echo "This box has no root password yet."
	passwd root || exit 1
done

# LuCI was locked for as long as the password was empty.
if ! grep -qs '^root::' /etc/shadow && [ "$(uci -q get 'rpcd.@login[0].password')" = '!' ]; then
	# shellcheck disable=SC2016 # rpcd's way to name a user's password
	uci set 'rpcd.@login[0].password=$p$root' && uci commit rpcd
fi
