'use strict';
'require baseclass';
'require request';
'require rpc';
'require tvss.advice as advice';

// What the pages share: the box's calls, and markup in which text stays text.

const CARRIED = '/var/run/luci-tvss.carried';
const JOB_POLL_MS = 500;
const JOB_TIMEOUT_MS = 180000;
const JOB_START_MS = 5000; // for the box to note a job that has reached it
const SILENCE_MS = 6000; // LuCI itself would wait 20 s for a link that has gone quiet

function declare(method, params) {
	return rpc.declare({ object: 'luci.tvss', method: method, params: params, reject: true });
}

function pause(milliseconds) {
	return new Promise(resolve => setTimeout(resolve, milliseconds));
}

// The call's answer, or null if none comes.
function orNull(call) {
	return (...values) => Promise.race([call(...values), pause(SILENCE_MS)]).then(reply => reply ?? null, () => null);
}

function parsed(call) {
	return async (...values) => JSON.parse((await call(...values)).json);
}

const result = orNull(declare('result', ['job']));
const JOBS = {
	doctor: declare('doctor', ['id']),
	restart: declare('restart', ['id']),
	enrol: declare('enrol', ['id', 'step', 'ca', 'pin', 'code', 'replace']),
};

return baseclass.extend({
	status: orNull(declare('status')),
	link: orNull(declare('link')),
	options: parsed(declare('options')),
	identity: parsed(declare('identity')),
	check: parsed(declare('check', ['config'])),
	pause: pause,

	// Runs a job to its end, through any break in the link, and tells `onLink` whether the box answers.
	// The outcome has the job's `status` and `output`; or it is `busy`, `unheard` or `unknown`.
	async run(job, values = [], onLink = () => {}) {
		const id = `${Date.now()}${Math.floor(Math.random() * 1000)}`;
		if ((await orNull(JOBS[job])(id, ...values))?.started === false)
			return { busy: true };
		let missing = 0;
		for (const deadline = Date.now() + JOB_TIMEOUT_MS; Date.now() < deadline; await pause(JOB_POLL_MS)) {
			const reply = await result(job);
			onLink(reply !== null);
			if (reply?.id === id && reply.done)
				return { status: reply.status, output: reply.output.join('\n') };
			if (reply && reply.id !== id && (missing += JOB_POLL_MS) > JOB_START_MS)
				return { unheard: true };
		}
		return { unknown: true };
	},

	// Leaves a text or a file where the next job looks for it. A grant is too long for ubus.
	async carry(content) {
		const form = new FormData();
		form.append('sessionid', rpc.getSessionID());
		form.append('filename', CARRIED);
		form.append('filedata', new Blob([content]));
		const reply = await request.post(`${L.env.cgi_base}/cgi-upload`, form, { timeout: JOB_TIMEOUT_MS });
		if (!reply.ok || reply.json().failure)
			throw new Error(reply.ok ? reply.json().message : reply.statusText);
	},

	// LuCI takes a child that is a bare string as HTML, and one in an array as text.
	node(tag, attributes, ...children) {
		return E(tag, attributes, children.filter(child => child != null));
	},

	notice(kind, ...children) {
		return this.node('div', { class: `alert-message ${kind}`, style: 'overflow-wrap:anywhere' }, ...children);
	},

	// The firmware's messages, each as a sentence for someone who has no shell.
	reasons(messages) {
		return this.node('ul', {}, ...messages.map(message => this.node('li', {}, advice.forPage(message))));
	},

	table(rows, titles) {
		const head = titles && this.node('tr', { class: 'tr table-titles' },
			...titles.map(title => this.node('th', { class: 'th left' }, title)));
		const cell = (content, column) => this.node('td', {
			class: 'td left', width: titles || column ? null : '25%', 'data-title': titles?.[column],
			style: 'overflow-wrap:anywhere',
		}, content);
		return this.node('table', { class: 'table' }, head, ...rows.map(row => this.node('tr', { class: 'tr' }, ...row.map(cell))));
	},

	page(name, text) {
		return this.node('a', { href: L.url('admin/services/tvss', name) }, text);
	},

	utc(seconds) {
		return new Date(seconds * 1000).toISOString().slice(0, 19).replace('T', ' ') + ' UTC';
	},

	place(latitude, longitude) {
		return `${latitude.toFixed(5)}, ${longitude.toFixed(5)}`;
	},

	distance(metres) {
		return metres < 1000 ? _('%d m').format(metres) : _('%s km').format((metres / 1000).toFixed(1));
	},
});
