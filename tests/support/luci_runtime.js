// Stands in for as much of LuCI's runtime as our pages use, traps included: a bare string is HTML,
// and a checkbox knows only '1'. The page's address names the view.

String.prototype.format = function(...values) {
	return this.replace(/%[sd]/g, mark => mark === '%d' ? Math.trunc(values.shift()) : values.shift());
};
window._ = text => text;
window.L = { url: (...parts) => '/' + parts.join('/'), hasViewPermission: () => !location.search };

function append(node, children) {
	if (Array.isArray(children))
		node.append(...children);
	else if (children instanceof Node)
		node.append(children);
	else if (children != null)
		node.innerHTML = children;
	return node;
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

async function call(object, method, parameters) {
	const reply = await fetch('/ubus', { method: 'POST', body: JSON.stringify([object, method, parameters]) });
	if (!reply.ok)
		throw new Error(`${object}/${method}: ${reply.status}`);
	return reply.json();
}

const uci = {
	async load(config) { this.all = await call('uci', 'get', { config }); },
	sections(config, type) { return this.all.filter(section => !type || section['.type'] === type); },
	section(id) { return this.all.find(section => section['.name'] === id); },
	get(config, id, name) { return this.section(id)[name]; },
	add(config, type, id) { this.all.push({ '.type': type, '.name': id }); },
};

class Value {
	constructor(name, title) { Object.assign(this, { name, title }); }
	load(id) { return uci.get('tvss', id, this.name); }
	widget(value) { return E('input', { value, placeholder: this.placeholder, 'data-type': this.datatype }); }
	entered() { return this.input.value; }
}

class Flag extends Value {
	widget(value) { return E('input', { type: 'checkbox', checked: (value ?? this.default) === '1' ? '' : null }); }
	entered() {
		const value = this.input.checked ? '1' : '0';
		return value === this.default ? '' : value;
	}
}

class ListValue extends Value {
	choices = [];
	value(key, title) { this.choices.push([key, title ?? key]); }
	widget(value) {
		return E('select', {}, this.choices.map(([key, title]) =>
			E('option', { value: key, selected: key === value ? '' : null }, [title])));
	}
}

class FormMap {
	fields = [];
	constructor(config) { this.config = config; }

	section(kind, type) {
		const id = uci.sections(this.config, type)[0]['.name'];
		return { option: (Type, ...words) => {
			const option = new Type(...words);
			this.fields.push([id, option]);
			return option;
		} };
	}

	async save(callback) {
		for (const [id, option] of this.fields) {
			if (!option.entered())
				delete uci.section(id)[option.name];
			else if (option.forcewrite || option.entered() !== option.loaded)
				uci.section(id)[option.name] = option.entered();
		}
		await callback?.();
		await call('uci', 'set', { config: this.config, sections: uci.all });
	}

	render() {
		const outcome = E('p', { id: 'saved' });
		const save = () => {
			outcome.textContent = '';
			this.save().then(() => 'saved', error => error.message).then(text => outcome.textContent = text);
		};
		const rows = this.fields.map(([id, option]) => {
			option.input = option.widget(option.loaded = option.load(id));
			option.input.id = `${id}.${option.name}`;
			return E('p', {}, [E('label', { for: option.input.id }, option.title), option.input]);
		});
		return E('div', {}, [...rows, E('button', { id: 'save', click: save }, 'Save'), outcome]);
	}
}

const polled = [];
window.pollOnce = () => Promise.all(polled.map(action => action()));

const modules = {
	baseclass: { extend: members => members },
	view: { extend: members => members },
	dom: { content: (node, children) => { node.replaceChildren(); append(node, children); } },
	form: { Map: FormMap, TypedSection: null, Value, Flag, ListValue },
	poll: { add: action => polled.push(action) },
	rpc: { declare: ({ object, method, params = [] }) => (...values) =>
		call(object, method, Object.fromEntries(params.map((name, place) => [name, values[place]]))) },
	uci,
	ui: { createHandlerFn: (owner, name) => event => owner[name](event) },
};

async function require(name) {
	if (modules[name])
		return modules[name];
	const source = await (await fetch(`/luci-static/resources/${name.replaceAll('.', '/')}.js`)).text();
	const wanted = [...source.matchAll(/^'require (\S+?)(?: as (\w+))?';$/gm)];
	const loaded = await Promise.all(wanted.map(match => require(match[1])));
	return new Function(...wanted.map(match => match[2] ?? match[1]), source)(...loaded);
}

(async () => {
	const view = await require(`view.${document.body.dataset.view.replaceAll('/', '.')}`);
	document.getElementById('view').append(await view.render(await view.load?.()));
})();
