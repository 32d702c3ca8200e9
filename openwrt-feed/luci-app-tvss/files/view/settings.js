'use strict';
'require view';
'require dom';
'require form';
'require rpc';
'require uci';
'require tvss.advice as advice';
'require tvss.box as box';
'require tvss.words as words';

// The box gives each option's type, default and limits, and checks the whole config before any of it is saved.
// Only the fields that the user has changed are saved, so a change made elsewhere meanwhile stays.

const { SECTIONS, WORDS } = words;
const TRUE = ['1', 'on', 'true', 'yes', 'enabled'];
const FALSE = ['0', 'off', 'false', 'no', 'disabled'];
const node = box.node;

// LuCI's own `uci` keeps the config as it was when the page opened.
const configNow = rpc.declare({ object: 'uci', method: 'get', params: ['config'], expect: { values: {} }, reject: true });

// A config may call the main section `tvss`.
const kindOf = type => type === 'tvss' ? 'main' : type;
const titleOf = kind => SECTIONS[kindOf(kind)]?.title ?? kind;
const wordsFor = (kind, name) => WORDS[`${kind}.${name}`] ?? WORDS[name] ?? [name];
const optionNames = section => Object.keys(section).filter(name => name[0] !== '.');
const quoted = value => `'${String(value).replaceAll('\'', '\'\\\'\'')}'`;
const explained = ({ section, cause }) => (section ? `${titleOf(section)}: ` : '') + advice.forPage(cause, section);

// A change is { id, type, name, value }. With no value it removes the option, and with no name the section.
function configText(sections, changes) {
	for (const { id, type, name, value } of changes) {
		sections[id] = sections[id] ?? { '.type': type, '.index': Infinity };
		if (!name)
			delete sections[id];
		else if (value)
			sections[id][name] = value;
		else
			delete sections[id][name];
	}
	return Object.values(sections).sort((a, b) => a['.index'] - b['.index']).flatMap(section => [
		`config ${quoted(section['.type'])}`,
		...optionNames(section).flatMap(name => Array.isArray(section[name])
			? section[name].map(item => `list ${name} ${quoted(item)}`)
			: `option ${name} ${quoted(section[name])}`),
	]).join('\n');
}

function addField(section, kind, { name, default: fallback, choices, range }) {
	const isFlag = typeof fallback === 'boolean', unset = isFlag ? String(Number(fallback)) : '';
	const field = section.option(isFlag ? form.Flag : choices ? form.ListValue : form.Value, name, ...wordsFor(kind, name));
	const stored = id => uci.get('tvss', id, name) ?? '';

	// The stored value as the field would give it back, or null if the field cannot hold it.
	function held(id) {
		if (Array.isArray(stored(id)))
			return null;
		const word = stored(id).trim().toLowerCase();
		if (isFlag)
			return !word ? unset : TRUE.includes(word) ? '1' : FALSE.includes(word) ? '0' : null;
		return !choices ? stored(id) : !word || choices.map(String).includes(word) ? word : null;
	}

	field.load = id => held(id) ?? (isFlag || choices ? unset : stored(id).join(' '));
	field.parse = () => Promise.resolve(); // LuCI would write every ticked box, touched or not
	field.changes = () => section.cfgsections().filter(id => field.formvalue(id) !== held(id)).map(id => {
		const value = field.formvalue(id).trim();
		return { id, name, type: section.sectiontype, value: value === unset ? null : value };
	});
	if (isFlag)
		field.default = unset;
	else if (choices) {
		field.value('', fallback ? _('default (%s)').format(fallback) : _('not set'));
		choices.filter(choice => choice !== '').forEach(choice => field.value(String(choice)));
	}
	else {
		field.placeholder = String(fallback ?? '');
		if (range)
			field.datatype = `range(${range[0]},${range[1]})`;
	}
	return field;
}

// The types under which the config has that section. One from an earlier release lacks the newer sections.
function typesOf(kind) {
	const types = new Set(uci.sections('tvss').map(section => section['.type']).filter(type => kindOf(type) === kind));
	if (!types.size)
		uci.add('tvss', kind, uci.get('tvss', kind) ? undefined : kind);
	return types.size ? [...types] : [kind];
}

// What the file holds that TVSS does not know, each with the change that removes it.
function strays(sections) {
	return uci.sections('tvss').flatMap(section => {
		const id = section['.name'], type = section['.type'], known = sections[kindOf(type)];
		const line = name => `${name} ${quoted(section[name])}`;
		if (!known)
			return [{ id, type, title: _('the section %s (%s)').format(type, optionNames(section).map(line).join(', ')) }];
		return optionNames(section).filter(name => !known.some(option => option.name === name))
			.map(name => ({ id, type, name, title: _('%s, under %s').format(line(name), titleOf(type)) }));
	});
}

function faultNotice(faults, ...more) {
	return faults.length || more.length ? [box.notice('warning', node('h4', {}, _('The settings need mending')),
		node('ul', {}, ...faults.map(fault => node('li', {}, explained(fault)))), ...more)] : [];
}

return view.extend({
	async load() {
		// Only someone who may change the config may read it, since it can hold a password.
		const [described, loaded] = await Promise.all([
			box.options(), L.hasViewPermission() && uci.load('tvss').then(() => true, () => false),
		]);
		return { ...described, editable: loaded };
	},

	// The other role's sections are left out, unless there is something to mend in them.
	kindsToShow({ sections, roles, faults }) {
		return Object.keys(sections).filter(kind => !SECTIONS[kind]?.role || !roles.length || roles.includes(SECTIONS[kind].role)
			|| faults.some(({ section }) => [kind, ''].includes(section)));
	},

	showFaults(sections, faults) {
		this.strays = strays(sections).map(stray => ({ ...stray, tick: node('input', { type: 'checkbox' }) }));
		const offer = ({ tick, title }) => node('p', {}, node('label', {}, tick, ' ', _('Remove %s').format(title)));
		dom.content(this.faults, faultNotice(faults, ...this.strays.map(offer)));
	},

	async stageIfSound(fields) {
		const changes = [...fields.flatMap(field => field.changes()), ...this.strays.filter(({ tick }) => tick.checked)];
		const { faults } = await box.check(configText(await configNow('tvss'), changes));
		if (faults.length)
			throw new Error(faults.map(explained).join('\n'));
		for (const { id, name, value } of changes) {
			if (name)
				uci.set('tvss', id, name, value ?? null);
			else
				uci.remove('tvss', id);
		}
	},

	renderToRead(described) {
		this.handleSave = this.handleSaveApply = this.handleReset = null;
		const shown = value => typeof value === 'boolean' ? (value ? _('yes') : _('no')) : String(value ?? '');
		const tables = described.faults.some(({ section }) => !section) ? [] : this.kindsToShow(described).flatMap(kind => [
			node('h3', {}, titleOf(kind)),
			box.table(described.sections[kind].map(({ name, value }) => [wordsFor(kind, name)[0], shown(value)])),
		]);
		return node('div', {}, node('h2', {}, _('TVSS settings')), ...faultNotice(described.faults), ...tables);
	},

	async render(described) {
		if (!described.editable)
			return this.renderToRead(described);
		const map = new form.Map('tvss', _('TVSS settings'), _('An empty field takes its default.'));
		map.tabbed = true;
		const fields = this.kindsToShow(described).flatMap(kind => typesOf(kind).flatMap(type => {
			const section = map.section(form.TypedSection, type, titleOf(kind), SECTIONS[kind]?.help);
			section.anonymous = true;
			return described.sections[kind].map(option => addField(section, kind, option));
		}));
		const save = map.save.bind(map);
		map.save = (callback, silent) => save(() => this.stageIfSound(fields).then(callback), silent)
			.then(() => this.showFaults(described.sections, []));
		this.faults = node('div', { id: 'tvss-faults' });
		this.showFaults(described.sections, described.faults);
		const saveOnEnter = event => event.key === 'Enter' && event.target.type === 'text' && map.save().catch(() => {});
		return node('div', { keydown: saveOnEnter }, this.faults, await map.render());
	},
});
