'use strict';
'require baseclass';

// What the pages call each section and option. The box gives their types, defaults and limits.

const SECTIONS = {
	main: { title: _('General') },
	radio: { title: _('Radio') },
	message_radio: {
		title: _('Message radio'),
		help: _('A second card, which carries messages on a channel of its own. It is off while its card and interface are empty.'),
	},
	position: { title: _('Position'), role: 'obu' },
	rsu: { title: _('Roadside unit'), role: 'rsu' },
	obu: { title: _('On-board unit'), role: 'obu' },
	gateway: { title: _('Gateway'), help: _('Lets programs that speak UDP send and receive messages.') },
};

// By option, or by section and option where a name has two meanings.
const WORDS = {
	'main.enabled': [_('Switched on'), _('Nothing is sent until the box is also enrolled, and has a country under Radio.')],
	role: [_('Role')],
	state_dir: [_('Folder for keys and lists')],
	control_socket: [_('Control socket')],
	max_message_age: [_('Oldest message accepted'), _('Seconds.')],
	phy: [_('Card'), _('Such as phy0, or its bus address.')],
	interface: [_('Interface to make')],
	country: [_('Country'), _('Two letters, for where the box really is. Check that you may use the channel there.')],
	frequency: [_('Frequency'), _('MHz.')],
	width: [_('Channel width'), _('MHz.')],
	rate: [_('Rate'), _('Mbit/s.')],
	txpower: [_('Power'), _('dBm.')],
	congestion: [_('Congestion control'), _('etsi keeps to the EU\'s limits. auto does so on a road safety channel in Europe.')],
	source: [_('Source'), _('Giving both coordinates makes it fixed.')],
	gpsd_host: [_('gpsd host')],
	gpsd_port: [_('gpsd port')],
	latitude: [_('Latitude')],
	longitude: [_('Longitude')],
	backend_url: [_('Backend address'), 'https://HOST:PORT'],
	backend_pin: [_('Backend pin'), _('From the backend\'s operator. Put a space between several.')],
	backend_proxy: [_('Proxy for the backend'), 'http://HOST:PORT'],
	serve: [_('Also serve vehicles over IP on'), _('ADDRESS:PORT, such as 0.0.0.0:8443. It makes this an online RSU. Open the port in the firewall.')],
	beacon_interval: [_('Beacon interval'), _('Milliseconds.')],
	max_look_ahead: [_('Most pseudonyms issued ahead')],
	list_airtime: [_('Airtime for lists'), _('Per cent of the channel.')],
	stale_after: [_('Blacklist is stale after'), _('Seconds.')],
	spool_limit: [_('Room for redemptions'), _('MiB.')],
	records: [_('Privacy of purchases'), _('sealed hides them from the backend. blanks also keeps this RSU\'s name off its pseudonyms. Both need servers of 0.3.0 or later.')],
	sync_spool: [_('Wait for the disk before answering')],
	workers: [_('Workers'), _('0 picks by the number of cores.')],
	look_ahead: [_('Pseudonyms to fetch ahead')],
	token_stock: [_('Tokens to keep')],
	send_jitter: [_('Longest delay of a message'), _('Milliseconds. It hides the sender\'s rhythm.')],
	online_rsus: [_('Online RSUs'), _('HOST:PORT, with a space between several. They are called when no RSU is in range.')],
	online_proxy: [_('Proxy for online RSUs'), 'http://HOST:PORT'],
	contact_log: [_('Contact log'), _('A file that records each RSU passed. It is a travel record.')],
	drive_test: [_('Drive test'), _('Logs every pass of a known RSU. It makes a travel record.')],
	drive_test_rsus: [_('RSUs of the drive test'), _('NUMBER@LATITUDE,LONGITUDE, with a space between several.')],
	drive_test_radius: [_('Distance that counts as a pass'), _('Metres.')],
	'gateway.enabled': [_('Run the gateway')],
	listen: [_('Listen on'), 'HOST:PORT'],
	forward: [_('Forward messages to'), 'HOST:PORT'],
	forward_rsu: [_('Forward RSUs\' messages to'), _('HOST:PORT, if not the same.')],
	peers: [_('Who may send'), _('Addresses or networks. Needed unless it listens on loopback.')],
	raw: [_('A datagram is the payload itself')],
	psid: [_('Type of raw payloads'), _('A PSID.')],
	rewrite_ids: [_('Change the ids in payloads with the pseudonym'), _('Switch this off only for a program that changes them itself.')],
	notify: [_('Tell of each change of pseudonym at'), 'HOST:PORT'],
	listen_reports: [_('Listen for reports of misbehaviour on'), 'HOST:PORT'],
	rsu_only: [_('Types that only an RSU may send'), _('PSIDs. A vehicle\'s message of such a type is not forwarded.')],
};

return baseclass.extend({ SECTIONS, WORDS });
