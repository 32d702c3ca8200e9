'use strict';
'require baseclass';
'require rpc';

// What the pages share: the box's calls, and markup in which text stays text.

const JOB_POLL_MS = 500;
const JOB_TIMEOUT_MS = 180000;

function declare(method, params) {
	return rpc.declare({ object: 'luci.tvss', method: method, params: params, reject: true });
}

const result = declare('result', ['job']);

return baseclass.extend({
	status: declare('status'),
	doctor: declare('doctor'),
	enrol: declare('enrol', ['ca', 'pin', 'code']),
	options: declare('options'),
	check: declare('check', ['config']),

	// Waits for the job that `doctor` or `enrol` has started.
	async outcome(job) {
		for (let waited = 0; waited < JOB_TIMEOUT_MS; waited += JOB_POLL_MS) {
			const reply = await result(job);
			if (reply.done)
				return { ok: reply.ok, output: reply.output.join('\n') };
			await new Promise(resolve => setTimeout(resolve, JOB_POLL_MS));
		}
		return { ok: false, output: _('The box did not finish in time.') };
	},

	// LuCI takes a child that is a bare string as HTML, and one in an array as text.
	node(tag, attributes, ...children) {
		return E(tag, attributes, children);
	},

	notice(kind, ...children) {
		return this.node('div', { class: `alert-message ${kind}` }, ...children);
	},

	link(page, text) {
		return this.node('a', { href: L.url('admin/services/tvss', page) }, text);
	},
});
