'use strict';
'require baseclass';
'require tvss.words as words';

// The firmware words its cures for a shell. These say the same for someone who has only the pages.

const { SECTIONS, WORDS } = words;

const IN_THE_PAGES = [
	[/^tvss: |^\S*\/etc\/config\/tvss: | in \S*\/etc\/config\/tvss\b/g, ''],
	[/there is no \S+\/identity; /, ''],
	[/\S*\/luci-tvss\.carried/g, _('what you gave')],
	[/^--ca\b/, _('the CA\'s address')],
	[/^--pin\b/, _('the CA\'s pin')],
	[/^--code\b/, _('the code')],
	[/with --peer or the option/, _('in')],
	[/give --role rsu or --role obu/, _('choose one under Settings')],
	[/, or name another with --config/, _(' under Settings')],
	[/that the server's `init` printed/, _('from the server\'s operator')],
	[/run `tvss tokens request`/g, _('make a token request under Enrol')],
	[/`tvss enrol request`/g, _('request')],
	[/run `tvss tokens`/g, _('fetch tokens under Enrol')],
	[/run `tvss enrol`( again)?/g, (_all, again) => again ? _('enrol the box again') : _('enrol the box')],
	[/use `tvss (obu|rsu)`/g, (_all, role) => _('set the role to %s').format(role)],
	[/run `(service tvss-\w+ restart|tvss radio (up|down)[^`]*)`/g, _('restart the service under Status')],
	[/`tvss (radio )?status`/g, _('Status')],
	[/run `tvss-backend status` on the backend/, _('tell the backend\'s operator')],
	[/`logread[^`]*`/g, _('Status > System Log')],
	[/`dmesg`/g, _('Status > Kernel Log')],
	[/run `opkg upgrade ([^`]+)`/, (_all, names) => _('upgrade %s under System > Software').format(names)],
	[/`opkg install ([^`]+)`/g, (_all, name) => _('%s under System > Software').format(name)],
	[/(, and )?see `chronyc sources`/, (_all, and) => and ? '' : _('check the receiver')],
	[/in \/etc\/config\/wireless, or run `[^`]+`/, _('under Network > Wireless')],
	[/(run `ip link set [^`]+`|switch the radio on with `rfkill[^`]+`)/g, _('reboot the box')],
	[/`(ip link|iw dev)`/g, _('Network > Interfaces')],
	[/an image built with `make board`/, _('the TVSS firmware image')],
	[/docs\/(\w+)\.md/g, (_all, page) => _('the manual\'s page “%s”').format(page)],
	[/set 'enabled' to 1( under 'config main')?/, _('tick “Switched on” under Settings')],
	[/under 'config (\w+)'/g, (_all, kind) => _('under Settings > %s').format(SECTIONS[kind]?.title ?? kind)],
];

// An option's name in quotes becomes the title of its field.
function withTitles(text, section) {
	return text.replace(/(?<!\w)'(\w+)'/g, (all, name) => {
		const title = (WORDS[`${section}.${name}`] ?? WORDS[name])?.[0];
		return typeof title === 'string' ? `“${title}”` : all;
	});
}

return baseclass.extend({
	reworded(message, section) {
		return withTitles(IN_THE_PAGES.reduce((text, rule) => text.replace(...rule), message), section);
	},

	// As a sentence. One that starts with a name, such as ocb0, keeps its case.
	forPage(message, section) {
		const text = this.reworded(message, section).trim().replace(/^(?!gpsd)[a-z]+(?=[ :,]|$)/, word => word[0].toUpperCase() + word.slice(1));
		return text && !/[.?!…]$/.test(text) ? `${text}.` : text;
	},
});
