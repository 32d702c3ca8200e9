'use strict';
'require view';
'require dom';
'require ui';
'require tvss.box as box';

const node = box.node;

// Each field picks its own part out of whatever is pasted into any of them, such as a whole invitation.
const FIELDS = {
	code: { title: _('One-time code'), hint: 'XXXXX-XXXXX-XXXXX-XXXXX', shape: /\b[0-9a-z]{5}(-[0-9a-z]{5}){3}\b/i },
	pin: { title: _('The CA\'s pin'), hint: _('64 hex digits'), shape: /\b[0-9a-f]{64}\b/i },
	ca: { title: _('The CA\'s address'), hint: 'https://HOST:PORT', shape: /https:\/\/[^\s"',<>]*[^\s"',<>.]/i },
};

return view.extend({
	inputs: {},

	paste(event) {
		const text = event.clipboardData.getData('text');
		const parts = Object.keys(FIELDS).map(name => [name, FIELDS[name].shape.exec(text)]).filter(part => part[1]);
		if (parts.length < 2)
			return;
		event.preventDefault();
		for (const [name, match] of parts)
			this.inputs[name].value = match[0];
	},

	async enrol() {
		const show = (kind, ...children) => dom.content(this.outcome, [box.notice(kind, ...children)]);
		const value = name => this.inputs[name].value.trim();
		const empty = Object.keys(FIELDS).filter(name => !value(name));
		if (empty.length)
			return show('warning', _('Still needed: %s').format(empty.map(name => FIELDS[name].title).join(', ')));
		show('notice spinning', _('Asking the CA…'));
		if (!(await box.enrol(value('ca'), value('pin'), value('code'))).started)
			return show('warning', _('Another enrolment is under way.'));
		const { ok, output } = await box.outcome('enrol');
		if (!ok)
			return show('warning', output);
		this.inputs.code.value = '';
		show('success', node('p', { style: 'white-space:pre-line' }, output),
			node('p', {}, box.link('settings', _('Next, set the country and switch the box on.'))));
	},

	field(name) {
		const id = `tvss-${name}`, { title, hint } = FIELDS[name];
		this.inputs[name] = node('input', {
			id: id, type: 'text', class: 'cbi-input-text', placeholder: hint, autocomplete: 'off',
			style: 'width:100%;max-width:42em', paste: event => this.paste(event),
		});
		return node('div', { class: 'cbi-value' },
			node('label', { class: 'cbi-value-title', for: id }, title),
			node('div', { class: 'cbi-value-field' }, this.inputs[name]));
	},

	render() {
		this.outcome = node('div', { id: 'tvss-outcome' });
		const button = node('button', {
			id: 'tvss-enrol', class: 'btn cbi-button cbi-button-apply',
			click: ui.createHandlerFn(this, 'enrol'), disabled: L.hasViewPermission() ? null : '',
		}, _('Enrol'));
		return node('div', {},
			node('h2', {}, _('Enrol this box')),
			node('div', { class: 'cbi-map-descr' },
				_('Paste the invitation from the operator of your certificate authority (CA). The box makes its key, which never leaves it, and has it certified. A running service pauses meanwhile.')),
			node('div', { class: 'cbi-section' }, ...Object.keys(FIELDS).map(name => this.field(name))),
			this.outcome,
			node('div', { class: 'cbi-page-actions' }, button));
	},

	handleSave: null,
	handleSaveApply: null,
	handleReset: null,
});
