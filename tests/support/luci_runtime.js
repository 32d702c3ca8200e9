// Stands in for as much of LuCI's runtime as our pages use. It follows luci.js, rpc.js, uci.js and form.js of
// OpenWrt 23.05, traps included: a bare string is HTML, a checkbox knows only '1' and is written even if it was
// not touched, `uci.sections` still shows a deleted option, and a save that fails leaves its changes in `uci`.

String.prototype.format = function(...values) {
	return this.replace(/%[sd]/g, mark => mark === '%d' ? Math.trunc(values.shift()) : values.shift());
};
window._ = text => text;
window.N_ = (count, one, several) => count === 1 ? one : several;
window.L = {
	env: { cgi_base: '/cgi-bin' },
	url: (...parts) => '/' + parts.join('/'),
	hasViewPermission: () => document.body.dataset.writer === 'True',
};

function append(node, children) {
	if (Array.isArray(children))
		node.append(...children);
	else if (children instanceof Node)
		node.append(children);
	else if (children != null)
		node.innerHTML = children;
	return node;
}

function content(node, children) {
	node.replaceChildren();
	return append(node, children);
}

window.E = (tag, attributes, children) => {
	const node = document.createElement(tag);
	for (const [name, value] of Object.entries(attributes)) {
		if (typeof value === 'function')
			node.addEventListener(name, value);
		else if (value != null)
			node.setAttribute(name, value);
	}
	return append(node, children);
};

const request = {
	async post(url, body) {
		const reply = await fetch(url, { method: 'POST', body }), text = await reply.text();
		return { ok: reply.ok, statusText: reply.statusText, json: () => JSON.parse(text) };
	},
};

// An answer is ubus's status, and then the data if there are any. Only `reject` makes a bad status an error.
function declare({ object, method, params = [], expect, reject }) {
	return async (...values) => {
		const named = Object.fromEntries(params.map((name, place) => [name, values[place]]));
		const reply = await request.post('/ubus', JSON.stringify([object, method, named]));
		if (!reply.ok)
			throw new Error(`RPC call to ${object}/${method} failed: ${reply.statusText}`);
		const [status, data = status] = reply.json();
		if (status && reject)
			throw new Error(`RPC call to ${object}/${method} failed with ubus code ${status}`);
		return expect ? data[Object.keys(expect)[0]] ?? Object.values(expect)[0] : data;
	};
}

const callUci = (method, named) => declare({ object: 'uci', method, params: Object.keys(named), reject: true })(...Object.values(named));

// The page's copy of one config: as it was loaded, and what has been added, changed and deleted since.
const uci = {
	async load(config) {
		if (!this.loaded)
			Object.assign(this, { loaded: (await callUci('get', { config })).values, config, added: {}, changed: {}, deleted: {} });
	},
	sections(config, type) {
		const kept = Object.entries(this.loaded).filter(([id]) => this.deleted[id] !== true);
		return [...kept.map(([id, section]) => ({ ...section, ...this.changed[id] })), ...Object.values(this.added)]
			.filter(section => !type || section['.type'] === type);
	},
	get(config, id, name) {
		if (!name)
			return this.added[id] ?? this.loaded[id] ?? null;
		if (this.deleted[id] === true || this.deleted[id]?.has(name))
			return null;
		return (this.added[id] ?? { ...this.loaded[id], ...this.changed[id] })[name];
	},
	set(config, id, name, value) {
		const target = this.added[id] ?? (this.changed[id] ??= {});
		if (value) {
			target[name] = value;
			this.deleted[id]?.delete(name);
			return;
		}
		delete target[name];
		if (!this.added[id] && name in this.loaded[id])
			(this.deleted[id] ??= new Set()).add(name);
	},
	add(config, type, name) {
		const id = name ?? `new${Object.keys(this.added).length}`;
		this.added[id] = { '.type': type, '.name': id, '.create': name };
	},
	remove(config, id) {
		delete this.changed[id];
		this.deleted[id] = true;
	},
	async save() {
		const { config } = this, options = section => Object.fromEntries(Object.entries(section).filter(([name]) => name[0] !== '.'));
		for (const [section, names] of Object.entries(this.deleted))
			await callUci('delete', { config, section, options: names === true ? null : [...names] });
		for (const section of Object.values(this.added))
			await callUci('add', { config, type: section['.type'], name: section['.create'], values: options(section) });
		for (const [section, values] of Object.entries(this.changed))
			await callUci('set', { config, section, values });
		this.loaded = null;
		await this.load(config);
	},
};

class Value {
	inputs = {};
	cfgvalues = {};
	constructor(name, title) { Object.assign(this, { name, title }); }
	load(id) { return uci.get('tvss', id, this.name); }
	widget(value) { return E('input', { type: 'text', value, placeholder: this.placeholder }); }
	formvalue(id) { return this.inputs[id].value; }
	async parse(id) {
		if (!this.formvalue(id) || this.forcewrite || this.formvalue(id) !== this.cfgvalues[id])
			uci.set('tvss', id, this.name, this.formvalue(id));
	}
}

class Flag extends Value {
	default = '0';
	widget(value) { return E('input', { type: 'checkbox', checked: (value ?? this.default) === '1' ? '' : null }); }
	formvalue(id) { return this.inputs[id].checked ? '1' : '0'; }
	async parse(id) { uci.set('tvss', id, this.name, this.formvalue(id) === this.default ? null : this.formvalue(id)); }
}

class ListValue extends Value {
	choices = [];
	value(key, title) { this.choices.push([key, title ?? key]); }
	widget(value) {
		return E('select', {}, this.choices.map(([key, title]) =>
			E('option', { value: key, selected: key === value ? '' : null }, [title])));
	}
}

class TypedSection {
	children = [];
	constructor(sectiontype) { this.sectiontype = sectiontype; }
	cfgsections() { return uci.sections('tvss', this.sectiontype).map(section => section['.name']); }
	option(Type, ...words) { return this.children[this.children.push(new Type(...words)) - 1]; }
}

const maps = [];

class FormMap {
	children = [];
	root = E('div', {});
	constructor(config) { this.config = config; maps.push(this); }
	section(Type, type) { return this.children[this.children.push(new Type(type)) - 1]; }

	fields() {
		return this.children.flatMap(section => section.cfgsections().flatMap(id => section.children.map(option => [id, option])));
	}

	async save(callback, silent) {
		const outcome = document.getElementById('saved');
		outcome.textContent = '';
		try {
			await Promise.all(this.fields().map(([id, option]) => option.parse(id)));
			await callback?.();
			await uci.save();
		}
		catch (error) {
			outcome.textContent = silent ? '' : error.message;
			throw error;
		}
		await this.render();
		setTimeout(() => outcome.textContent = 'saved');
	}

	async render() {
		await uci.load(this.config);
		return content(this.root, this.fields().map(([id, option]) => {
			const input = option.inputs[id] = option.widget(option.cfgvalues[id] = option.load(id));
			input.id = `${id}.${option.name}`;
			return E('p', {}, [E('label', { for: input.id }, option.title), input]);
		}));
	}
}

// A poll that fails is simply tried again: LuCI leaves the page as it was.
const polled = [];
window.pollOnce = () => Promise.allSettled(polled.map(action => action()));

const createHandlerFn = (owner, name) => async ({ currentTarget: button }) => {
	button.disabled = true;
	await Promise.resolve(owner[name]()).finally(() => button.disabled = false);
};

const modules = {
	baseclass: { extend: members => members },
	view: { extend: members => ({ handleSave: () => Promise.allSettled(maps.map(map => map.save())), ...members }) },
	dom: { content },
	form: { Map: FormMap, TypedSection, Value, Flag, ListValue },
	poll: { add: action => polled.push(action) },
	rpc: { declare, getSessionID: () => 'session' },
	ui: { createHandlerFn },
	request,
	uci,
};

function require(name) {
	return modules[name] ??= (async () => {
		const source = await (await fetch(`/luci-static/resources/${name.replaceAll('.', '/')}.js`)).text();
		const wanted = [...source.matchAll(/^'require (\S+?)(?: as (\w+))?';$/gm)];
		const loaded = await Promise.all(wanted.map(match => require(match[1])));
		return new Function(...wanted.map(match => match[2] ?? match[1]), source)(...loaded);
	})();
}

(async () => {
	const view = await require(`view.${document.body.dataset.view.replaceAll('/', '.')}`);
	const page = await view.render(await view.load?.());
	const footer = view.handleSave ? [E('button', { id: 'save', click: view.handleSave }, 'Save'), E('p', { id: 'saved', style: 'white-space:pre-wrap' })] : [];
	document.getElementById('view').append(page, ...footer);
})();
