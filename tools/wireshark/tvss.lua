-- Shows TVSS's frames in Wireshark. It checks no signature, and cannot open what is sealed.
--
-- Copy this file into the folder that Wireshark names under Help, About, Folders, Personal Lua Plugins, or run:
--
--     tshark -X lua_script:tvss.lua -r air.pcap -Y 'tvss.beacon.certificate.number == 7'

-- BEGIN of what `make dissector` writes from the Scapy layers
local VERSION, ETHERTYPE, ENCODED_PSID = 1, 0x88dc, 0xbfa0
local KINDS = {
	[1] = { name = "beacon", layout = {
		{ name = "certificate", parts = {
			{ name = "version", type = "uint", size = 1 },
			{ name = "generation", type = "uint", size = 1 },
			{ name = "public_key", type = "bytes", size = 32 },
			{ name = "not_before", type = "uint", size = 4 },
			{ name = "not_after", type = "uint", size = 4 },
			{ name = "number", type = "uint", size = 4 },
			{ name = "latitude", type = "int", size = 4 },
			{ name = "longitude", type = "int", size = 4 },
			{ name = "max_reach", type = "uint", size = 1 },
			{ name = "signature", type = "bytes", size = 64 },
		} },
		{ name = "sealing_key", type = "bytes", size = 32 },
		{ name = "seconds", type = "uint", size = 4 },
		{ name = "list_digest", type = "bytes", size = 8 },
		{ name = "list_size", type = "uint", size = 4 },
		{ name = "load_hint", type = "uint", size = 1 },
		{ name = "look_ahead", type = "uint", size = 1 },
		{ name = "generation", type = "uint", size = 1 },
		{ name = "flags", type = "uint", size = 1, hex = true, flags = { "issuing", "online", "list_parts", "blanks" } },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[2] = { name = "request", layout = {
		{ name = "hint", type = "bytes", size = 4 },
		{ name = "ephemeral_key", type = "bytes", size = 32 },
		{ name = "sealed", type = "bytes" },
	} },
	[3] = { name = "answers", layout = {
		{ name = "entries", repeats = true, parts = {
			{ name = "tag", type = "bytes", size = 8 },
			{ name = "length", type = "uint", size = 2 },
			{ name = "sealed", type = "bytes", counted_by = "length" },
		} },
	} },
	[4] = { name = "list_query", layout = {
		{ name = "rsu", type = "uint", size = 4 },
		{ name = "digest", type = "bytes", size = 8 },
	} },
	[5] = { name = "list_piece", layout = {
		{ name = "rsu", type = "uint", size = 4 },
		{ name = "digest", type = "bytes", size = 8 },
		{ name = "list_size", type = "uint", size = 4 },
		{ name = "block", type = "uint", size = 1 },
		{ name = "number", type = "uint", size = 1 },
		{ name = "data", type = "bytes" },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[6] = { name = "message", layout = {
		{ name = "version", type = "uint", size = 1 },
		{ name = "issuer", parts = {
			{ name = "version", type = "uint", size = 1 },
			{ name = "generation", type = "uint", size = 1 },
			{ name = "public_key", type = "bytes", size = 32 },
			{ name = "not_before", type = "uint", size = 4 },
			{ name = "not_after", type = "uint", size = 4 },
			{ name = "number", type = "uint", size = 4 },
			{ name = "latitude", type = "int", size = 4 },
			{ name = "longitude", type = "int", size = 4 },
			{ name = "max_reach", type = "uint", size = 1 },
			{ name = "signature", type = "bytes", size = 64 },
		} },
		{ name = "pc", parts = {
			{ name = "id", type = "bytes", size = 10 },
			{ name = "public_key", type = "bytes", size = 32 },
			{ name = "window", type = "uint", size = 4 },
			{ name = "reach", type = "uint", size = 1 },
			{ name = "signature", type = "bytes", size = 64 },
		} },
		{ name = "milliseconds", type = "uint", size = 8 },
		{ name = "data", type = "bytes" },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[7] = { name = "token_request", layout = {
		{ name = "rsu", type = "uint", size = 4 },
		{ name = "version", type = "uint", size = 1 },
		{ name = "generation", type = "uint", size = 1 },
		{ name = "ephemeral_key", type = "bytes", size = 32 },
		{ name = "sealed", type = "bytes" },
	} },
	[8] = { name = "token_part", layout = {
		{ name = "tag", type = "bytes", size = 8 },
		{ name = "sealed", type = "bytes" },
	} },
	[9] = { name = "report", layout = {
		{ name = "hint", type = "bytes", size = 4 },
		{ name = "tag", type = "bytes", size = 8 },
		{ name = "number", type = "uint", size = 1 },
		{ name = "total", type = "uint", size = 1 },
		{ name = "sealed", type = "bytes" },
	} },
	[10] = { name = "ca_key_query", layout = {
		{ name = "generation", type = "uint", size = 1 },
	} },
	[11] = { name = "ca_key", layout = {
		{ name = "version", type = "uint", size = 1 },
		{ name = "generation", type = "uint", size = 1 },
		{ name = "window_seconds", type = "uint", size = 4 },
		{ name = "signing_key", type = "bytes", size = 32 },
		{ name = "sealing_key", type = "bytes", size = 32 },
		{ name = "retires_earlier_at", type = "uint", size = 4 },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[12] = { name = "chained_message", layout = {
		{ name = "issuer", parts = {
			{ name = "version", type = "uint", size = 1 },
			{ name = "generation", type = "uint", size = 1 },
			{ name = "public_key", type = "bytes", size = 32 },
			{ name = "not_before", type = "uint", size = 4 },
			{ name = "not_after", type = "uint", size = 4 },
			{ name = "number", type = "uint", size = 4 },
			{ name = "latitude", type = "int", size = 4 },
			{ name = "longitude", type = "int", size = 4 },
			{ name = "max_reach", type = "uint", size = 1 },
			{ name = "signature", type = "bytes", size = 64 },
		} },
		{ name = "pc", parts = {
			{ name = "id", type = "bytes", size = 10 },
			{ name = "public_key", type = "bytes", size = 32 },
			{ name = "window", type = "uint", size = 4 },
			{ name = "reach", type = "uint", size = 1 },
			{ name = "signature", type = "bytes", size = 64 },
		} },
		{ name = "low_milliseconds", type = "uint", size = 4 },
		{ name = "psid", type = "uint", size = 4, hex = true },
		{ name = "data", type = "bytes" },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[13] = { name = "short_message", layout = {
		{ name = "reference", type = "bytes", size = 8 },
		{ name = "low_milliseconds", type = "uint", size = 4 },
		{ name = "psid", type = "uint", size = 4, hex = true },
		{ name = "data", type = "bytes" },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[14] = { name = "rsu_message", layout = {
		{ name = "tag", type = "uint", size = 1, hex = true },
		{ name = "certificate", parts = {
			{ name = "version", type = "uint", size = 1 },
			{ name = "generation", type = "uint", size = 1 },
			{ name = "public_key", type = "bytes", size = 32 },
			{ name = "not_before", type = "uint", size = 4 },
			{ name = "not_after", type = "uint", size = 4 },
			{ name = "number", type = "uint", size = 4 },
			{ name = "latitude", type = "int", size = 4 },
			{ name = "longitude", type = "int", size = 4 },
			{ name = "max_reach", type = "uint", size = 1 },
			{ name = "signature", type = "bytes", size = 64 },
		} },
		{ name = "milliseconds", type = "uint", size = 8 },
		{ name = "psid", type = "uint", size = 4, hex = true },
		{ name = "data", type = "bytes" },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[15] = { name = "message_head", layout = {
		{ name = "whole_kind", type = "uint", size = 1, names = { [6] = "message", [12] = "chained_message", [14] = "rsu_message" } },
		{ name = "data", type = "bytes" },
	} },
	[16] = { name = "message_tail", layout = {
		{ name = "head", type = "bytes", size = 16 },
		{ name = "data", type = "bytes" },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[20] = { name = "part_query", layout = {
		{ name = "rsu", type = "uint", size = 4 },
		{ name = "index", type = "bytes", size = 4 },
		{ name = "missing", type = "bytes" },
	} },
	[21] = { name = "part_index", layout = {
		{ name = "rsu", type = "uint", size = 4 },
		{ name = "digest", type = "bytes", size = 8 },
		{ name = "clock", type = "uint", size = 4 },
		{ name = "parts", repeats = true, parts = {
			{ name = "digest", type = "bytes", size = 8 },
			{ name = "size", type = "uint", size = 2 },
		} },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[22] = { name = "part_piece", layout = {
		{ name = "rsu", type = "uint", size = 4 },
		{ name = "digest", type = "bytes", size = 8 },
		{ name = "part_size", type = "uint", size = 4 },
		{ name = "block", type = "uint", size = 1 },
		{ name = "number", type = "uint", size = 1 },
		{ name = "data", type = "bytes" },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[23] = { name = "revoked_backends", layout = {
		{ name = "version", type = "uint", size = 1 },
		{ name = "generation", type = "uint", size = 1 },
		{ name = "ids", type = "bytes" },
		{ name = "signature", type = "bytes", size = 64 },
	} },
	[24] = { name = "revoked_blanks", layout = {
		{ name = "version", type = "uint", size = 1 },
		{ name = "generation", type = "uint", size = 1 },
		{ name = "secrets", type = "bytes" },
		{ name = "signature", type = "bytes", size = 64 },
	} },
}
-- END of what `make dissector` writes

local tvss = Proto("tvss", "TVSS")
local cut_short = ProtoExpert.new("tvss.malformed", "Not the length of its kind", expert.group.MALFORMED, expert.severity.ERROR)
local unknown = ProtoExpert.new("tvss.unknown", "A version or kind of a later release", expert.group.UNDECODED, expert.severity.WARN)
tvss.experts = { cut_short, unknown }

local fields = {}

local function register(field)
	fields[#fields + 1] = field
	return field
end

local function words(name)
	return (name:gsub("_", " "))
end

-- Gives each entry of a layout its filter name, and the bytes that must be left for those after it.
local function declare(layout, prefix)
	local after = 0
	for index = #layout, 1, -1 do
		local entry = layout[index]
		local path, title = prefix .. "." .. entry.name, words(entry.name)
		if entry.parts then
			entry.field = register(ProtoField.none(path, title))
			local size = declare(entry.parts, path)
			entry.size = not entry.repeats and size or nil
		elseif entry.type == "bytes" then
			entry.field = register(ProtoField.bytes(path, title))
		else
			local number = ProtoField[entry.type .. 8 * entry.size]
			entry.field = register(number(path, title, entry.hex and base.HEX or base.DEC, entry.names))
			entry.bits = {}
			for bit, name in ipairs(entry.flags or {}) do
				local mask = math.floor(2 ^ (bit - 1))
				entry.bits[bit] = register(ProtoField.bool(path .. "." .. name, words(name), 8 * entry.size, nil, mask))
			end
		end
		entry.after = after
		after = after + (entry.size or 0)
	end
	return after
end

local kind_names = {}
for number, kind in pairs(KINDS) do
	kind_names[number] = kind.name
	declare(kind.layout, "tvss." .. kind.name)
end
local version_field = register(ProtoField.uint8("tvss.version", "version"))
local kind_field = register(ProtoField.uint8("tvss.kind", "kind", base.DEC, kind_names))
tvss.fields = fields

-- Returns where the layout ends, or nil if it does not fit before `limit`.
local function show(layout, tvb, at, limit, tree)
	local numbers = {}
	for _, entry in ipairs(layout) do
		local last = limit - entry.after
		if entry.parts then
			local left = numbers[entry.counted_by] or (entry.repeats and math.huge or 1)
			while left > 0 and (at < last or left < math.huge) do
				if at >= limit then return nil end
				local start, item = at, tree:add(entry.field, tvb(at, 1))
				at = show(entry.parts, tvb, at, entry.repeats and last or limit, item)
				if not at then return nil end
				item:set_len(at - start)
				left = left - 1
			end
		else
			local size = entry.size or numbers[entry.counted_by] or last - at
			if size < 0 or at + size > limit then return nil end
			if size > 0 then
				local range = tvb(at, size)
				local item = tree:add(entry.field, range)
				for _, bit in ipairs(entry.bits or {}) do item:add(bit, range) end
				if entry.type == "uint" and size <= 4 then numbers[entry.name] = range:uint() end
			end
			at = at + size
		end
	end
	return at
end

-- WSMP's length of one or two bytes, and where it ends.
local function length(tvb, at)
	local first = tvb(at, 1):uint()
	if first < 0x80 then return first, at + 1 end
	return tvb(at, 2):uint() - 0x8000, at + 2
end

-- Where our payload starts and ends in a WSM. Nothing, or an error, for anyone else's.
local function find_payload(tvb)
	local first, at, size = tvb(0, 1):uint(), 1, 0
	if first == 0x0B then -- it has extensions
		local count
		count, at = length(tvb, at)
		for _ = 1, count do
			size, at = length(tvb, at + 1)
			at = at + size
		end
	elseif first ~= 0x03 then
		return
	end
	if tvb(at, 3):uint() ~= ENCODED_PSID then return end -- after a TPID of 0
	size, at = length(tvb, at + 3)
	if tvb(at, 2):uint() ~= 0x0380 then return end -- IEEE 1609.2's unsecuredData
	local length_size = tvb(at + 2, 1):uint()
	return at + 3 + (length_size < 0x80 and 0 or length_size - 0x80), at + size
end

-- Wireshark's WSMP dissector has no table of PSIDs to join, so this one stands in front of it.
local ethertypes = DissectorTable.get("ethertype")
local wsmp = ethertypes:get_dissector(ETHERTYPE)

function tvss.dissector(tvb, pinfo, root)
	local ok, at, limit = pcall(find_payload, tvb)
	if not (ok and at) then return wsmp:call(tvb, pinfo, root) end
	pcall(wsmp.call, wsmp, tvb, pinfo, root)
	pinfo.cols.protocol = "TVSS"
	local held = math.min(limit, tvb:len())
	if at + 2 > held then
		root:add(tvss, tvb()):add_proto_expert_info(cut_short)
		return
	end
	local tree = root:add(tvss, tvb(at, held - at))
	tree:add(version_field, tvb(at, 1))
	tree:add(kind_field, tvb(at + 1, 1))
	local kind = tvb(at, 1):uint() == VERSION and KINDS[tvb(at + 1, 1):uint()]
	pinfo.cols.info = kind and words(kind.name) or "unknown"
	if not kind then
		tree:add_proto_expert_info(unknown)
	elseif show(kind.layout, tvb, at + 2, held, tree) ~= limit then
		tree:add_proto_expert_info(cut_short)
	end
end

ethertypes:add(ETHERTYPE, tvss)
