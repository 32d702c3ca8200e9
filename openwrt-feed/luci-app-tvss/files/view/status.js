'use strict';
'require view';
'require dom';
'require poll';
'require ui';
'require tvss.advice as advice';
'require tvss.box as box';

const POLL_SECONDS = 3;
const DOCTOR_EVERY_MS = 120000; // it costs the board some seconds, so otherwise only when something has changed
const RADIO_CHECKS = ['driver', 'country', 'frequency', 'width', 'rate', 'txpower'];
const node = box.node;

const vehicles = count => N_(count, '%d vehicle', '%d vehicles').format(count);
const pseudonyms = count => N_(count, '%d pseudonym', '%d pseudonyms').format(count);
const rsus = count => N_(count, '%d RSU', '%d RSUs').format(count);

function duration(seconds) {
	if (seconds >= 2 * 86400)
		return _('%d days').format(seconds / 86400);
	if (seconds >= 7200)
		return _('%d hours').format(seconds / 3600);
	const minutes = Math.floor(seconds / 60);
	return minutes ? N_(minutes, '%d minute', '%d minutes').format(minutes) : _('under a minute');
}

function rsuRows({ rsu, issued, blanks, backend, serve, spool, tbl }) {
	const synced = tbl.age === null ? _('never synced') : _('synced %s ago').format(duration(tbl.age));
	return [
		[_('Pseudonyms issued'), _('%d since the start, as RSU %d').format(issued, rsu)],
		...(blanks ? [[_('Blanks'), _('%d in stock').format(blanks)]] : []),
		[_('Backend'), backend ? `${backend.url}, ${backend.online ? _('online') : _('offline')}` : _('none')],
		...(serve ? [[_('Online RSU'), serve.listening ? _('on %s; calls since the start: %d').format(serve.address, serve.calls) : _('not listening')]] : []),
		[_('Waiting to upload'), N_(spool.bytes, '%d byte', '%d bytes').format(spool.bytes)],
		[_('Token blacklist'), [vehicles(tbl.entries), synced, ...(tbl.stale ? [_('stale')] : [])].join(', ')],
	];
}

function obuRows({ pseudonym, pseudonyms_ahead, tokens, window_seconds, rsus_in_range, online_rsus }) {
	const held = pseudonym ? _('%s from RSU %d').format(pseudonym.id, pseudonym.issuer) : _('none');
	return [
		[_('Pseudonym'), pseudonym?.revoked ? _('%s, revoked').format(held) : held],
		[_('Pseudonyms ahead'), pseudonyms_ahead],
		[_('Tokens'), tokens ? _('%d, good for %s').format(tokens, duration(tokens * window_seconds)) : _('none')],
		[_('RSUs in range'), rsus_in_range],
		...(online_rsus ? [[_('Online RSUs'), online_rsus.has_network ? _('calls since the start: %d').format(online_rsus.calls) : _('no network')]] : []),
	];
}

function rows(status, radio) {
	const { latitude, longitude, source } = status.position;
	const drops = Object.entries(status.drops).map(([reason, count]) => `${reason} ${count}`);
	return [
		[_('Role'), `${status.role === 'rsu' ? _('Roadside unit') : _('On-board unit')}, TVSS ${status.version}`],
		[_('Radio'), [status.interface, ...radio].join(', ')],
		[_('Time'), `${box.utc(status.time.now)} (${status.time.source})`],
		[_('Position'), `${latitude === null ? _('unknown') : box.place(latitude, longitude)} (${source})`],
		[_('Certificate'), _('until %s').format(box.utc(status.certificate_expires))],
		...(status.role === 'rsu' ? rsuRows(status) : obuRows(status)),
		[_('Revocation list'), `${pseudonyms(status.pcrl.entries)}, ${rsus(status.pcrl.revoked_rsus)}`],
		[_('Frames dropped'), drops.join(', ') || _('none')],
	];
}

// What is amiss with a running daemon, beyond the problems that it reports.
function cautions(status) {
	if (status.role === 'rsu')
		return status.backend ? [] : [_('This RSU has no backend, so it hears of no revocation, relays no tokens and cannot renew its certificate. Name one under Settings.')];
	if (status.pseudonym)
		return [];
	return [status.rsus_in_range || status.refused_rsu ? _('No pseudonym yet.') : _('No pseudonym yet, and no RSU is in range.')];
}

function runningVerdict(status, faults) {
	const problems = Object.entries(status.problems).map(([subject, text]) => `${subject}: ${text}`);
	if (status.revoked || status.state === 'revoked' || status.silenced_by === 'rsu_revoked')
		return ['danger', _('Revoked'), problems.length ? problems : [_('Others refuse this box. Ask the CA\'s operator why, and enrol it again.')]];
	const reasons = [...problems, ...faults, ...cautions(status), ...(status.refused_rsu ? [status.refused_rsu.cause] : [])];
	if (!status.ready)
		return ['warning', _('Not ready'), reasons];
	return reasons.length ? ['warning', _('Ready, with a warning'), reasons] : ['success', _('Ready'), []];
}

function stoppedVerdict({ faults, started, error }) {
	if (!started.length)
		return ['warning', _('Stopped'), [_('The service is stopped.'), ...faults]];
	if (error.length)
		return ['danger', _('Not running'), [`${_('The daemon keeps stopping. Its last error:')} ${advice.reworded(error.join(' '))}`, ...faults]];
	return ['warning', _('Not running'), faults.length ? faults : [_('Nothing stands in its way. If it is not up in a few seconds, start the service.')]];
}

function findings(checks) {
	const row = ({ check, detail, cure, warning }) => [
		check, advice.reworded(detail), cure ? node('strong', {}, advice.forPage(cure)) : advice.forPage(warning ?? ''),
	];
	const passed = checks.filter(check => check.ok), quiet = passed.filter(check => !check.warning);
	return [
		box.table(checks.filter(check => !quiet.includes(check)).map(row)),
		node('details', {},
			node('summary', {}, N_(checks.length, '%d of %d check passed', '%d of %d checks passed').format(passed.length, checks.length)),
			box.table(quiet.map(row))),
	];
}

return view.extend({
	radio: [],
	examinedAt: 0,

	async refresh() {
		const reply = await box.status();
		if (!reply)
			return this.showUnknown();
		const status = reply.daemon.length ? JSON.parse(reply.daemon.join('')) : null;
		const [kind, title, reasons] = status ? runningVerdict(status, reply.faults) : stoppedVerdict(reply);
		const links = status ? null : node('p', {}, box.page('enrol', _('Enrol the box')), ' · ', box.page('settings', _('Change its settings')));
		dom.content(this.state, [
			box.notice(kind, node('h4', {}, title), box.reasons(reasons), links), box.table(status ? rows(status, this.radio) : []),
		]);
		this.restartButton.textContent = status ? _('Restart the service') : _('Start the service');
		this.heardAt = new Date();
		// Counts and times in the reasons change all the while, and are no cause to look again.
		this.condition = JSON.stringify([title, status && Object.keys(status.problems), reply.faults, status?.backend?.online]);
		if (this.condition !== this.examined || Date.now() - this.examinedAt > DOCTOR_EVERY_MS)
			this.examine();
	},

	showUnknown() {
		const since = this.heardAt ? _('The box has not answered since %s.').format(this.heardAt.toLocaleTimeString()) : _('The box does not answer.');
		dom.content(this.state, [box.notice('warning', node('h4', {}, _('Unknown')), node('p', {}, since, ' ', _('This page keeps trying.')))]);
		dom.content(this.doctor, null);
		this.condition = this.examined = null;
	},

	async examine() {
		if (this.examining)
			return;
		this.examining = true;
		dom.content(this.doctor, [node('p', { class: 'spinning' }, _('Checking the box…'))]);
		const condition = this.condition, { output } = await box.run('doctor');
		this.examining = false;
		if (output === undefined || condition !== this.condition)
			return; // the next poll tries again
		[this.examined, this.examinedAt] = [condition, Date.now()];
		let checks;
		try {
			checks = JSON.parse(output).checks;
		}
		catch (error) {
			return dom.content(this.doctor, [node('pre', {}, output)]);
		}
		this.radio = checks.filter(({ ok, check }) => ok && RADIO_CHECKS.includes(check))
			.map(check => check.detail.replace(/^.* is (driven by )?/, ''));
		dom.content(this.doctor, findings(checks));
	},

	async restart() {
		await box.run('restart');
		await this.refresh();
	},

	async render() {
		const button = (id, action, text, more) => node('button', { id, class: 'btn cbi-button', click: ui.createHandlerFn(this, action), ...more }, text);
		this.state = node('div', { id: 'tvss-state' });
		this.doctor = node('div', { id: 'tvss-doctor' });
		this.restartButton = button('tvss-restart', 'restart', _('Start the service'), { disabled: L.hasViewPermission() ? null : '' });
		await this.refresh();
		poll.add(() => this.refresh(), POLL_SECONDS);
		return node('div', {},
			node('h2', {}, _('TVSS')), this.state,
			node('h3', {}, _('Doctor')), this.doctor,
			node('p', { class: 'right' }, button('tvss-examine', 'examine', _('Check again')), ' ', this.restartButton));
	},

	handleSave: null,
	handleSaveApply: null,
	handleReset: null,
});
