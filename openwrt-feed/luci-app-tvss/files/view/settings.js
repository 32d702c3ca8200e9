'use strict';
'require view';
'require form';
'require uci';
'require tvss.box as box';

// The box gives each option's type, default and limits, and checks the whole. Only the words are here.

const TRUE = ['1', 'on', 'true', 'yes', 'enabled'];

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
	beacon_interval: [_('Beacon interval'), _('Milliseconds.')],
	max_look_ahead: [_('Most pseudonyms issued ahead')],
	list_airtime: [_('Airtime for lists'), _('Per cent of the channel.')],
	stale_after: [_('Blacklist is stale after'), _('Seconds.')],
	spool_limit: [_('Room for redemptions'), _('MiB.')],
	sync_spool: [_('Wait for the disk before answering')],
	workers: [_('Workers'), _('0 picks by the number of cores.')],
	look_ahead: [_('Pseudonyms to fetch ahead')],
	token_stock: [_('Tokens to keep')],
	send_jitter: [_('Longest delay of a message'), _('Milliseconds. It hides the sender\'s rhythm.')],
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
};

function quoted(value) {
	return `'${String(value).replaceAll('\'', '\'\\\'\'')}'`;
}

function configText() {
	return uci.sections('tvss').flatMap(section => [
		`config ${section['.type']}`,
		...Object.keys(section).filter(name => name[0] !== '.').map(name => `option ${name} ${quoted(section[name])}`),
	]).join('\n');
}

async function check() {
	const { fault } = await box.check(configText());
	if (fault)
		throw new Error(fault);
}

function addOption(section, kind, { name, default: fallback, choices, range }) {
	const [title, help] = WORDS[`${kind}.${name}`] ?? WORDS[name] ?? [name];
	const isFlag = typeof fallback === 'boolean';
	const option = section.option(isFlag ? form.Flag : choices ? form.ListValue : form.Value, name, title, help);
	const stored = id => String(uci.get('tvss', id, name) ?? '').trim().toLowerCase();
	option.forcewrite = true; // a value that the box has refused must not outlive its correction
	if (isFlag) {
		option.default = fallback ? '1' : '0';
		option.load = id => !stored(id) ? option.default : TRUE.includes(stored(id)) ? '1' : '0';
	}
	else if (choices) {
		option.load = stored;
		option.value('', fallback ? _('default (%s)').format(fallback) : _('not set'));
		choices.filter(choice => choice !== '').forEach(choice => option.value(String(choice)));
	}
	else {
		option.placeholder = String(fallback ?? '');
		if (range)
			option.datatype = `range(${range[0]},${range[1]})`;
	}
}

// A config from an earlier release lacks the newer sections, and may call the main one `tvss`.
function sectionType(kind) {
	const type = [kind, ...(kind === 'main' ? ['tvss'] : [])].find(each => uci.sections('tvss', each).length);
	if (!type)
		uci.add('tvss', kind, kind);
	return type ?? kind;
}

return view.extend({
	async load() {
		const [reply] = await Promise.all([box.options(), uci.load('tvss')]);
		return JSON.parse(reply.options);
	},

	render(options) {
		const map = new form.Map('tvss', _('TVSS settings'), _('An empty field takes its default.'));
		const role = uci.sections('tvss', sectionType('main'))[0].role;
		const save = map.save.bind(map);
		map.save = (callback, silent) => save(() => check().then(callback), silent);
		map.tabbed = true;
		for (const kind in options) {
			const words = SECTIONS[kind] ?? { title: kind };
			if (role && words.role && words.role !== role.toLowerCase())
				continue;
			const section = map.section(form.TypedSection, sectionType(kind), words.title, words.help);
			section.anonymous = true;
			options[kind].forEach(option => addOption(section, kind, option));
		}
		return map.render();
	},
});
