'use strict';
'require view';
'require dom';
'require tvss.advice as advice';
'require tvss.box as box';

const node = box.node;
const PARTLY = 3, WOULD_REPLACE = 4; // as in the box's luci.tvss

// Each field picks its own part out of whatever is pasted into any of them, such as a whole invitation.
const FIELDS = {
	code: { title: _('One-time code'), hint: 'XXXXX-XXXXX-XXXXX-XXXXX', shape: /\b[0-9a-z]{5}(-[0-9a-z]{5}){3}\b/i },
	pin: { title: _('The CA\'s pin'), hint: _('64 hex digits'), shape: /\b[0-9a-f]{64}\b/i },
	ca: { title: _('The CA\'s address'), hint: 'https://HOST:PORT', shape: /https:\/\/[^\s"',<>]*[^\s"',<>.]/i },
};

// The two things that can be carried: the step that asks, and the step that installs the answer.
const CARRIED = {
	credential: {
		ask: 'request', title: _('With no network'), make: _('Make a request'), answer: _('The credential'),
		help: _('Carry the request to the CA\'s operator, and bring back the credential.'),
	},
	grant: {
		ask: 'token-request', title: _('Tokens with no network'), make: _('Make a token request'), answer: _('The grant'),
		help: _('Once it is enrolled, a vehicle needs tokens. Carry this request to the operator, and bring back the grant. Only the latest request counts, and it lasts a week.'),
	},
};

function describe({ role, number, place, until }) {
	const who = role === 'rsu' ? _('RSU %d, certified at %s').format(number, box.place(...place)) : _('vehicle %d').format(number);
	return _('%s, until %s').format(who, box.utc(until));
}

function paragraphs(output) {
	return output.split('\n').filter(Boolean).map(line => node('p', {}, advice.forPage(line)));
}

function row(title, id, ...content) {
	return node('div', { class: 'cbi-value' },
		node('label', { class: 'cbi-value-title', for: id }, title), node('div', { class: 'cbi-value-field' }, ...content));
}

return view.extend({
	inputs: {},

	load() {
		return box.identity();
	},

	showIdentity(identity) {
		this.identity = identity;
		const text = identity.enrolled ? _('This box is %s.').format(describe(identity.enrolled)) : _('This box is not enrolled.');
		dom.content(this.who, [identity.fault ? box.notice('warning', box.reasons([identity.fault])) : node('p', {}, node('strong', {}, text))]);
	},

	// Shown beside the buttons that it answers.
	show(kind, ...children) {
		dom.content(this.outcome, [box.notice(kind, ...children)]);
	},

	// One thing at a time, since the box does one at a time.
	async act(section, action) {
		if (this.controls.disabled)
			return;
		section.append(this.outcome);
		this.controls.disabled = true;
		await action().finally(() => this.controls.disabled = false);
	},

	agreesToReplace() {
		return new Promise(resolve => {
			// Links, since the page's buttons are disabled meanwhile.
			const choice = (id, style, text, answer) => node('a', {
				id: id, href: '#', class: `btn cbi-button ${style}`, click: event => { event.preventDefault(); resolve(answer); },
			}, text);
			this.show('warning', node('h4', {}, _('This box is already enrolled')),
				node('p', {}, _('It is %s. Going on replaces that identity for good. Check that the invitation is meant for this box.').format(describe(this.identity.enrolled))),
				node('p', {}, choice('tvss-keep', '', _('Keep it'), false), ' ', choice('tvss-replace', 'cbi-button-negative', _('Replace it'), true)));
		});
	},

	// Runs a step on the box. Returns its outcome if it did its work, and otherwise says why not.
	async run(step, waiting, replace = '') {
		const wait = linked => linked ? this.show('notice spinning', waiting) : this.show('warning',
			_('The box does not answer, so the outcome is unknown. It may still finish. This page will show the outcome when the link is back.'));
		wait(true);
		const value = name => this.inputs[name].value.trim();
		const outcome = await box.run('enrol', [step, value('ca'), value('pin'), value('code'), replace], wait);
		if (!outcome.unknown)
			await box.identity().then(identity => this.showIdentity(identity), () => {});
		if (outcome.status === 0 || outcome.status === PARTLY)
			return outcome;
		if (outcome.status === WOULD_REPLACE && this.identity.enrolled) {
			if (await this.agreesToReplace())
				return this.run(step, waiting, String(this.identity.enrolled.number));
			this.show('notice', _('Nothing was changed, and the invitation is still good.'));
		}
		else if (outcome.busy)
			this.show('warning', _('The box is busy with another enrolment. Try again in a moment.'));
		else if (outcome.unheard)
			this.show('warning', _('The box has no record of this request: it was lost on the way, or the box has restarted. The top of the page says who the box is now.'));
		else if (outcome.unknown)
			this.show('warning', _('The outcome is unknown, since the box has not answered. Open this page again to see who the box is.'));
		else
			this.show('warning', ...paragraphs(outcome.output));
		return null;
	},

	showSuccess({ status, output }, next) {
		if (status === PARTLY)
			return this.show('warning', node('h4', {}, _('Enrolled, but with no tokens')), ...paragraphs(output),
				node('p', {}, _('Try “Fetch tokens”. Otherwise the vehicle asks through the first RSU that it meets.')));
		this.show('success', ...paragraphs(output), node('p', {}, next ?? (this.identity.switched_on
			? box.page('status', _('See its status.')) : box.page('settings', _('Next, set the country and switch the box on.')))));
	},

	async online(step, needed) {
		const empty = needed.filter(name => !this.inputs[name].value.trim());
		if (empty.length)
			return this.show('warning', _('Still needed: %s').format(empty.map(name => FIELDS[name].title).join(', ')));
		const outcome = await this.run(step, _('Asking the CA…'));
		if (!outcome)
			return;
		if (step === 'online')
			this.inputs.code.value = '';
		this.showSuccess(outcome);
	},

	async request(step, place) {
		const outcome = await this.run(step, _('Making the request…'));
		if (!outcome)
			return;
		dom.content(this.outcome, null);
		dom.content(place, [
			node('textarea', { id: `tvss-${step}-text`, rows: 4, readonly: '', style: 'width:100%', focus: event => event.target.select() }, outcome.output),
			node('a', { href: URL.createObjectURL(new Blob([`${outcome.output}\n`])), download: `tvss-${step}.txt` }, _('Save it as a file')),
		]);
	},

	async install(step, text, file) {
		const content = file.files[0] ?? text.value.trim();
		if (!content)
			return this.show('warning', _('Paste what the operator gave you, or choose its file.'));
		this.show('notice spinning', _('Sending it to the box…'));
		try {
			await box.carry(content);
		}
		catch (error) {
			return this.show('warning', _('It did not reach the box, so nothing was changed (%s).').format(error.message));
		}
		const outcome = await this.run(step, _('Installing it…'));
		if (!outcome)
			return;
		text.value = file.value = '';
		this.showSuccess(outcome, step === 'credential' && this.identity.role === 'obu' ? _('Next, get its tokens below.') : null);
	},

	paste(event) {
		const text = event.clipboardData.getData('text');
		const parts = Object.keys(FIELDS).map(name => [name, FIELDS[name].shape.exec(text)]).filter(part => part[1]);
		if (parts.length < 2)
			return;
		event.preventDefault();
		for (const [name, match] of parts)
			this.inputs[name].value = match[0];
	},

	field(name) {
		const id = `tvss-${name}`, { title, hint } = FIELDS[name];
		this.inputs[name] = node('input', {
			id: id, type: 'text', class: 'cbi-input-text', placeholder: hint, autocomplete: 'off',
			style: 'width:100%;max-width:42em', paste: event => this.paste(event),
		});
		return row(title, id, this.inputs[name]);
	},

	button(id, text, action) {
		const click = event => this.act(event.target.closest('.cbi-section'), action);
		return node('button', { id: `tvss-${id}`, type: 'button', class: 'btn cbi-button cbi-button-action', click }, text);
	},

	onlineSection(isVehicle) {
		const submit = event => {
			event.preventDefault();
			this.act(event.target, () => this.online('online', Object.keys(FIELDS)));
		};
		return node('form', { class: 'cbi-section', submit },
			node('h3', {}, _('Over the network')),
			node('div', { class: 'cbi-section-descr' }, _('Paste the invitation from the CA\'s operator into any field.')),
			...Object.keys(FIELDS).map(name => this.field(name)),
			row('', null, node('button', { id: 'tvss-enrol', type: 'submit', class: 'btn cbi-button cbi-button-apply' }, _('Enrol')), ' ',
				isVehicle ? this.button('tokens', _('Fetch tokens'), () => this.online('tokens', ['pin', 'ca'])) : null));
	},

	carriedSection(step) {
		const { ask, title, help, make, answer } = CARRIED[step], request = node('div', { style: 'margin-top:.5em' });
		const file = node('input', { id: `tvss-${step}-file`, type: 'file', change: () => text.value = '' });
		const text = node('textarea', { id: `tvss-${step}-text`, rows: 3, style: 'width:100%', placeholder: `tvss-${step}:…`, input: () => file.value = '' });
		return node('div', { class: 'cbi-section' },
			node('h3', {}, title), node('div', { class: 'cbi-section-descr' }, help),
			row(_('The request'), null, this.button(ask, make, () => this.request(ask, request)), request),
			row(answer, text.id, text, file),
			row('', null, this.button(step, _('Install'), () => this.install(step, text, file))));
	},

	render(identity) {
		const isVehicle = identity.role === 'obu';
		this.who = node('div', { id: 'tvss-who' });
		this.outcome = node('div', { id: 'tvss-outcome', role: 'status' });
		this.controls = node('fieldset', { style: 'border:0;padding:0;min-width:0', disabled: L.hasViewPermission() ? null : '' },
			this.onlineSection(isVehicle), this.carriedSection('credential'), isVehicle ? this.carriedSection('grant') : null);
		this.showIdentity(identity);
		return node('div', {},
			node('h2', {}, _('Enrol this box')),
			node('div', { class: 'cbi-map-descr' },
				_('The box makes its key, which never leaves it, and your certificate authority (CA) certifies it. A running service pauses meanwhile.')),
			this.who, this.controls);
	},

	handleSave: null,
	handleSaveApply: null,
	handleReset: null,
});
