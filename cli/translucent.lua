-- A Wireshark dissector for the two opcodes that Translucent adds to ICP. Other opcodes go to Wireshark's own,
-- and this adds only the extensions of a cache's reply, and the mesh's tag in a request for members.
-- Copy it into the personal Lua plugins folder, or run: tshark -X lua_script:translucent.lua

local protocol = Proto("translucent", "Translucent ICP")
local opcodes = {[12] = "NEXT_HOP", [13] = "NO_INTERCEPT"}
local query = 1
local replies = {[2] = "HIT", [3] = "MISS", [21] = "MISS_NOFETCH", [22] = "DENIED"}
local member_states = {[0] = "alive", [1] = "draining", [2] = "down", [3] = "draining and down"}
local header_size = 20
local udp_ports = DissectorTable.get("udp.port")
local protocol_of_others = udp_ports:get_dissector(3130)

local fields = {
  opcode = ProtoField.uint8("translucent.opcode", "Opcode", base.DEC, opcodes),
  version = ProtoField.uint8("translucent.version", "Version"),
  length = ProtoField.uint16("translucent.length", "Length"),
  number = ProtoField.uint32("translucent.number", "Request number"),
  forwarded = ProtoField.bool("translucent.forwarded", "Forwarded to the cache", 32, nil, 1),
  hops = ProtoField.uint32("translucent.hops", "Hop count"),
  sender = ProtoField.ipv4("translucent.sender", "Sender"),
  next_hop = ProtoField.ipv4("translucent.next_hop", "Next hop"),
  requester = ProtoField.ipv4("translucent.requester", "Requester"),
  url = ProtoField.stringz("translucent.url", "URL"),
  next_hop6 = ProtoField.ipv6("translucent.next_hop6", "Next hop"),
  icp_port = ProtoField.uint16("translucent.icp_port", "ICP port"),
  lifetime = ProtoField.uint32("translucent.lifetime", "Lifetime in seconds"),
  signature = ProtoField.bytes("translucent.signature", "Signature"),
  trace = ProtoField.none("translucent.trace", "Trace"),
  http_port = ProtoField.uint16("translucent.http_port", "HTTP port"),
  load = ProtoField.uint8("translucent.load", "Load"),
  identity = ProtoField.none("translucent.identity", "Identity"),
  instance = ProtoField.uint32("translucent.instance", "Instance", base.HEX),
  mesh_tag = ProtoField.uint32("translucent.mesh_tag", "Mesh tag", base.HEX),
  other_address = ProtoField.ipv6("translucent.other_address", "Address in the other family"),
  list_version = ProtoField.uint32("translucent.list_version", "Version of the list of members", base.HEX),
  member = ProtoField.none("translucent.member", "Member"),
  member_id = ProtoField.uint32("translucent.member.id", "Id", base.HEX),
  member_weight = ProtoField.uint16("translucent.member.weight", "Weight"),
  member_http_port = ProtoField.uint16("translucent.member.http_port", "HTTP port"),
  member_icp_port = ProtoField.uint16("translucent.member.icp_port", "ICP port"),
  member_state = ProtoField.uint8("translucent.member.state", "State", base.DEC, member_states, 3),
  member_ipv4 = ProtoField.ipv4("translucent.member.ipv4", "IPv4 address"),
  member_ipv6 = ProtoField.ipv6("translucent.member.ipv6", "IPv6 address"),
  unknown = ProtoField.bytes("translucent.extension", "Other extension"),
}
protocol.fields = fields

local cut_short = ProtoExpert.new("translucent.cut_short", "The message is cut short", expert.group.MALFORMED, expert.severity.WARN)
protocol.experts = {cut_short}

---@alias Parts [ProtoField, integer][] fields that follow each other, and their sizes

---@type table<integer, {field: ProtoField, size: integer, parts: Parts|nil}>
local extensions = {
  [1] = {field = fields.next_hop6, size = 16},
  [2] = {field = fields.icp_port, size = 2},
  [3] = {field = fields.http_port, size = 2},
  [4] = {field = fields.lifetime, size = 4},
  [5] = {field = fields.signature, size = 32},
  [6] = {field = fields.load, size = 1},
  [7] = {field = fields.trace, size = 0},
  [10] = {field = fields.identity, size = 26,
          parts = {{fields.instance, 4}, {fields.mesh_tag, 4}, {fields.http_port, 2}, {fields.other_address, 16}}},
  [11] = {field = fields.member, size = 31,
          parts = {{fields.member_id, 4}, {fields.member_weight, 2}, {fields.member_http_port, 2}, {fields.member_icp_port, 2},
                   {fields.member_state, 1}, {fields.member_ipv4, 4}, {fields.member_ipv6, 16}}},
  [12] = {field = fields.list_version, size = 4},
}

---@param buffer Tvb
---@param offset integer
---@param tree TreeItem
---@param parts Parts
---@return integer offset of what follows them
local function add_parts(buffer, offset, tree, parts)
  for _, part in ipairs(parts) do
    tree:add(part[1], buffer(offset, part[2]))
    offset = offset + part[2]
  end
  return offset
end

---@param buffer Tvb
---@param offset integer where the extensions start
---@param tree TreeItem
---@return string|nil advice what they give in place of an IPv4 next hop
local function add_extensions(buffer, offset, tree)
  local advice = nil
  while offset < buffer:len() do
    local size = offset + 2 <= buffer:len() and buffer(offset + 1, 1):uint() or buffer:len()
    if offset + 2 + size > buffer:len() then
      tree:add_proto_expert_info(cut_short)
      break
    end
    local known = extensions[buffer(offset, 1):uint()]
    if known == nil or known.size ~= size then
      tree:add(fields.unknown, buffer(offset, 2 + size))
    else
      local item = tree:add(known.field, size == 0 and buffer(offset, 2) or buffer(offset + 2, size))
      add_parts(buffer, offset + 2, item, known.parts or {})
      if known.field == fields.next_hop6 then advice = "try " .. tostring(buffer(offset + 2, size):ipv6()) end
      if known.field == fields.list_version then advice = "list of members" end
    end
    offset = offset + 2 + size
  end
  return advice
end

---For a message that Wireshark's own dissector shows.
---@param buffer Tvb
---@param root TreeItem
local function add_to_others(buffer, root)
  if buffer:len() <= header_size + 4 then return end
  local opcode = buffer(0, 1):uint()
  local asks_for_members = buffer(11, 1):bitfield(5, 1) == 1
  if opcode == query and asks_for_members then root:add(protocol, buffer()):add(fields.mesh_tag, buffer(header_size, 4)) end
  local url_size = replies[opcode] and buffer(header_size):raw():find("\0", 1, true)
  if url_size and header_size + url_size < buffer:len() then
    add_extensions(buffer, header_size + url_size, root:add(protocol, buffer(header_size + url_size)))
  end
end

---@param buffer Tvb
---@param packet Pinfo
---@param root TreeItem
---@return integer used
function protocol.dissector(buffer, packet, root)
  local opcode = buffer:len() > 0 and buffer(0, 1):uint()
  if opcodes[opcode] == nil then
    local used = protocol_of_others:call(buffer, packet, root)
    add_to_others(buffer, root)
    return used
  end
  packet.cols.protocol = "ICP"
  packet.cols.info = opcodes[opcode]
  local tree = root:add(protocol, buffer())
  local url_start = header_size + 4
  local url_size = buffer:len() > url_start and buffer(url_start):raw():find("\0", 1, true)
  if not url_size then
    tree:add_proto_expert_info(cut_short)
    return buffer:len()
  end

  local address = opcode == 12 and fields.next_hop or fields.requester
  local offset = add_parts(buffer, 0, tree, {{fields.opcode, 1}, {fields.version, 1}, {fields.length, 2}, {fields.number, 4},
    {fields.forwarded, 4}, {fields.hops, 4}, {fields.sender, 4}, {address, 4}, {fields.url, url_size}})
  local next_hop = tostring(buffer(header_size, 4):ipv4())
  local advice = add_extensions(buffer, offset, tree) or next_hop == "0.0.0.0" and "no cache ahead" or "try " .. next_hop
  packet.cols.info:append(", hops " .. buffer(12, 4):uint() .. (opcode == 12 and ", " .. advice or ""))
  return buffer:len()
end

udp_ports:add(3130, protocol)
