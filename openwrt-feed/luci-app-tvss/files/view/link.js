'use strict';
'require view';
'require dom';
'require poll';
'require tvss.advice as advice';
'require tvss.box as box';

const GOOD_LOSS = 0.1, BAD_LOSS = 0.5;
const node = box.node;

function loss({ beacons_lost: lost, silent_seconds: silent }) {
	if (lost === null)
		return _('counting…');
	const colour = lost <= GOOD_LOSS ? '#2e9e4f' : lost <= BAD_LOSS ? '#e0a000' : '#d33';
	const text = `${Math.round(100 * lost)}%` + (silent >= 2 ? _(', silent for %d s').format(silent) : '');
	return node('div', {}, node('strong', {}, text),
		node('div', { style: 'height:6px;background:#8884' }, node('div', { style: `height:6px;width:${100 * (1 - lost)}%;background:${colour}` })));
}

function timeToPc({ seconds_to_pc: seconds, waiting_for_pc: waiting, fault }) {
	if (fault)
		return advice.forPage(fault);
	if (waiting)
		return _('waiting for one');
	return seconds === null ? _('none needed yet') : _('%d ms').format(Math.round(1000 * seconds));
}

function report({ rsus, no_signal }) {
	const row = rsu => [
		String(rsu.rsu), loss(rsu), rsu.signal_dbm === null ? '–' : _('%d dBm').format(rsu.signal_dbm),
		rsu.distance_metres === null ? _('unknown') : box.distance(rsu.distance_metres), timeToPc(rsu),
	];
	return [
		rsus.length ? box.table(rsus.map(row), [_('RSU'), _('Beacons lost'), _('Signal'), _('Distance'), _('Time to a pseudonym')])
			: box.notice('notice', _('Listening. No RSU has been heard.')),
		node('p', {}, no_signal ? advice.forPage(`${_('no signal strength')}: ${no_signal}`) : ''),
	];
}

return view.extend({
	async refresh() {
		const reply = await box.link(), line = reply?.lines[0];
		if (!reply)
			dom.content(this.panel, [box.notice('warning', _('The box does not answer. This page keeps trying.'))]);
		else if (!line)
			dom.content(this.panel, [node('p', { class: 'spinning' }, _('Starting to listen…'))]);
		else
			dom.content(this.panel, line.startsWith('{') ? report(JSON.parse(line)) : [box.notice('warning', advice.forPage(line))]);
	},

	async render() {
		this.panel = node('div', { id: 'tvss-link' });
		await this.refresh();
		poll.add(() => this.refresh(), 1);
		return node('div', {},
			node('h2', {}, _('Link test')),
			node('div', { class: 'cbi-map-descr' },
				_('Each RSU that this vehicle\'s box hears, over the last five seconds. Aim an antenna for the strongest signal, and move away until beacons are lost to find a pole\'s range. The test only listens.')),
			this.panel);
	},

	handleSave: null,
	handleSaveApply: null,
	handleReset: null,
});
