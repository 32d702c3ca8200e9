'use strict';
'require view';
'require dom';
'require poll';
'require ui';
'require tvss.box as box';

const POLL_SECONDS = 3;
const RADIO_CHECKS = ['driver', 'country', 'frequency', 'width', 'rate', 'txpower'];
const node = box.node;

function utc(seconds) {
	return new Date(seconds * 1000).toISOString().slice(0, 19).replace('T', ' ') + ' UTC';
}

function duration(seconds) {
	if (seconds >= 2 * 86400)
		return _('%d days').format(seconds / 86400);
	return seconds >= 7200 ? _('%d hours').format(seconds / 3600) : _('%d minutes').format(seconds / 60);
}

function table(rows) {
	return node('table', { class: 'table' }, ...rows.map(([name, ...cells]) =>
		node('tr', { class: 'tr' },
			node('td', { class: 'td left', width: '25%' }, name),
			...cells.map(cell => node('td', { class: 'td left', style: 'overflow-wrap:anywhere' }, cell)))));
}

function rsuRows({ rsu, issued, backend, spool, tbl }) {
	const synced = tbl.age === null ? _('never synced') : _('synced %s ago').format(duration(tbl.age));
	return [
		[_('Pseudonyms issued'), _('%d since the start, as RSU %d').format(issued, rsu)],
		[_('Backend'), backend ? `${backend.url}, ${backend.online ? _('online') : _('offline')}` : _('none')],
		[_('Waiting to upload'), _('%d bytes').format(spool.bytes)],
		[_('Token blacklist'), [_('%d vehicles').format(tbl.entries), synced, ...(tbl.stale ? [_('stale')] : [])].join(', ')],
	];
}

function obuRows({ pseudonym, pseudonyms_ahead, tokens, window_seconds, rsus_in_range }) {
	const held = pseudonym ? _('%s from RSU %d').format(pseudonym.id, pseudonym.issuer) : _('none');
	return [
		[_('Pseudonym'), pseudonym?.revoked ? _('%s, revoked').format(held) : held],
		[_('Pseudonyms ahead'), pseudonyms_ahead],
		[_('Tokens'), _('%d, good for %s').format(tokens, duration(tokens * window_seconds))],
		[_('RSUs in range'), rsus_in_range],
	];
}

function rows(status, radio) {
	const { latitude, longitude, source } = status.position;
	const place = latitude === null ? _('unknown') : `${latitude.toFixed(5)}, ${longitude.toFixed(5)}`;
	const drops = Object.entries(status.drops).map(([reason, count]) => `${reason} ${count}`);
	return [
		[_('Role'), `${status.role === 'rsu' ? _('Roadside unit') : _('On-board unit')}, TVSS ${status.version}`],
		[_('Radio'), [status.interface, ...radio].join(', ')],
		[_('Time'), `${utc(status.time.now)} (${status.time.source})`],
		[_('Position'), `${place} (${source})`],
		[_('Certificate'), _('until %s').format(utc(status.certificate_expires))],
		...(status.role === 'rsu' ? rsuRows(status) : obuRows(status)),
		[_('Revocation list'), _('%d pseudonyms, %d RSUs').format(status.pcrl.entries, status.pcrl.revoked_rsus)],
		[_('Frames dropped'), drops.join(', ') || _('none')],
	];
}

// Why a daemon is not ready, where it has no problem to report.
function awaited(status) {
	if (status.role === 'obu' && !status.pseudonym)
		return [status.rsus_in_range ? _('No pseudonym yet.') : _('No pseudonym yet, and no RSU is in range.')];
	if (status.pseudonym?.revoked)
		return [_('This vehicle is on the revocation list.')];
	return [];
}

function verdict(status, faults) {
	const list = reasons => node('ul', {}, ...reasons.map(reason => node('li', {}, reason)));
	if (!status)
		return box.notice('warning', node('h4', {}, _('Not running')),
			list(faults.length ? faults : [_('The service is stopped, or is starting. See System > Startup.')]),
			node('p', {}, box.link('enrol', _('Enrol the box')), ' · ', box.link('settings', _('Change its settings'))));
	const problems = Object.entries(status.problems).map(([subject, text]) => `${subject}: ${text}`);
	const reasons = [...problems, ...faults, ...(status.ready ? [] : awaited(status))];
	return box.notice(status.ready && !reasons.length ? 'success' : 'warning',
		node('h4', {}, status.ready ? _('Ready') : _('Not ready')), list(reasons));
}

function findings(checks) {
	const row = ({ check, detail, cure, warning }) => [check, detail, cure ? node('strong', {}, cure) : warning ?? ''];
	const passed = checks.filter(check => check.ok), quiet = passed.filter(check => !check.warning);
	return [
		table(checks.filter(check => !quiet.includes(check)).map(row)),
		node('details', {},
			node('summary', {}, _('%d of %d checks passed').format(passed.length, checks.length)),
			table(quiet.map(row))),
	];
}

return view.extend({
	radio: [],

	async refresh() {
		const reply = await box.status();
		const status = reply.daemon.length ? JSON.parse(reply.daemon.join('')) : null;
		dom.content(this.state, [verdict(status, reply.faults), table(status ? rows(status, this.radio) : [])]);
	},

	// The doctor costs the board some seconds, so it runs when the page opens and when asked.
	async examine() {
		dom.content(this.doctor, [node('p', { class: 'spinning' }, _('Checking the box…'))]);
		await box.doctor();
		const { output } = await box.outcome('doctor');
		let checks;
		try {
			checks = JSON.parse(output).checks;
		}
		catch (error) {
			dom.content(this.doctor, [node('pre', {}, output)]);
			return;
		}
		this.radio = checks.filter(({ ok, check }) => ok && RADIO_CHECKS.includes(check))
			.map(check => check.detail.replace(/^.* is (driven by )?/, ''));
		dom.content(this.doctor, findings(checks));
		await this.refresh();
	},

	async render() {
		this.state = node('div', { id: 'tvss-state' });
		this.doctor = node('div', { id: 'tvss-doctor' });
		await this.refresh();
		poll.add(() => this.refresh(), POLL_SECONDS);
		this.examine();
		return node('div', {},
			node('h2', {}, _('TVSS')), this.state,
			node('h3', {}, _('Doctor')), this.doctor,
			node('p', { class: 'right' },
				node('button', { class: 'btn cbi-button', click: ui.createHandlerFn(this, 'examine') }, _('Check again'))));
	},

	handleSave: null,
	handleSaveApply: null,
	handleReset: null,
});
