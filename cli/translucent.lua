-- A Wireshark dissector for the two opcodes that Translucent adds to ICP. Other opcodes go to Wireshark's own.
-- Copy it into the personal Lua plugins folder, or run: tshark -X lua_script:translucent.lua

local protocol = Proto("translucent", "Translucent ICP")
local opcodes = {[12] = "NEXT_HOP", [13] = "NO_INTERCEPT"}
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
  unknown = ProtoField.bytes("translucent.extension", "Other extension"),
}
protocol.fields = fields

local cut_short = ProtoExpert.new("translucent.cut_short", "The message is cut short", expert.group.MALFORMED, expert.severity.WARN)
protocol.experts = {cut_short}

---@type table<integer, {field: ProtoField, size: integer}>
local extensions = {
  [1] = {field = fields.next_hop6, size = 16},
  [2] = {field = fields.icp_port, size = 2},
  [4] = {field = fields.lifetime, size = 4},
  [5] = {field = fields.signature, size = 32},
  [7] = {field = fields.trace, size = 0},
}

---@param buffer Tvb
---@param offset integer where the extensions start
---@param tree TreeItem
---@return string|nil next_hop an IPv6 one, if there is one
local function add_extensions(buffer, offset, tree)
  local next_hop = nil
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
      tree:add(known.field, size == 0 and buffer(offset, 2) or buffer(offset + 2, size))
      if known.field == fields.next_hop6 then next_hop = tostring(buffer(offset + 2, size):ipv6()) end
    end
    offset = offset + 2 + size
  end
  return next_hop
end

---@param buffer Tvb
---@param packet Pinfo
---@param root TreeItem
---@return integer used
function protocol.dissector(buffer, packet, root)
  local opcode = buffer:len() > 0 and buffer(0, 1):uint()
  if opcodes[opcode] == nil then return protocol_of_others:call(buffer, packet, root) end
  packet.cols.protocol = "ICP"
  packet.cols.info = opcodes[opcode]
  local tree = root:add(protocol, buffer())
  local url_start = header_size + 4
  local url_size = buffer:len() > url_start and buffer(url_start):raw():find("\0", 1, true)
  if not url_size then
    tree:add_proto_expert_info(cut_short)
    return buffer:len()
  end

  local offset = 0
  local address = opcode == 12 and fields.next_hop or fields.requester
  for _, part in ipairs({{fields.opcode, 1}, {fields.version, 1}, {fields.length, 2}, {fields.number, 4},
                         {fields.forwarded, 4}, {fields.hops, 4}, {fields.sender, 4}, {address, 4}, {fields.url, url_size}}) do
    tree:add(part[1], buffer(offset, part[2]))
    offset = offset + part[2]
  end
  local next_hop = add_extensions(buffer, offset, tree) or tostring(buffer(header_size, 4):ipv4())
  local advice = next_hop == "0.0.0.0" and ", no cache ahead" or ", try " .. next_hop
  packet.cols.info:append(", hops " .. buffer(12, 4):uint() .. (opcode == 12 and advice or ""))
  return buffer:len()
end

udp_ports:add(3130, protocol)
