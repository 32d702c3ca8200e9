'use strict';
'require view';
'require form';
'require uci';
'require tvss.box as box';
'require tvss.words as words';

// The box gives each option's type, default and limits, and checks the whole.

const TRUE = ['1', 'on', 'true', 'yes', 'enabled'];

const { SECTIONS, WORDS } = words;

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
			const named = SECTIONS[kind] ?? { title: kind };
			if (role && named.role && named.role !== role.toLowerCase())
				continue;
			const section = map.section(form.TypedSection, sectionType(kind), named.title, named.help);
			section.anonymous = true;
			options[kind].forEach(option => addOption(section, kind, option));
		}
		return map.render();
	},
});
