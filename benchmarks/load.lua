-- One wrk thread is one connection. It counts and times only the successes.
local ffi = require("ffi")
ffi.cdef("typedef struct { long seconds, nanoseconds; } moment; int clock_gettime(int, moment *);")
local moment, threads = ffi.new("moment"), {}

local function microseconds()
  ffi.C.clock_gettime(1, moment)
  return tonumber(moment.seconds) * 1e6 + tonumber(moment.nanoseconds) / 1e3
end

function setup(thread)
  table.insert(threads, thread)
  thread:set("number", #threads)
end

local kind, run, first, last, names, member, token, sent_at
local count = 0

function init(arguments)
  kind, run, first, last = arguments[1], arguments[2], tonumber(arguments[3]), tonumber(arguments[4])
  names = { select(5, unpack(arguments)) }
  math.randomseed(tonumber(run) * 100 + number)
  wrk.headers["Content-Type"] = "application/json"
  times, failures = {}, 0
end

local function till(route, body)
  return wrk.format("POST", "/client/users/s" .. member .. "/" .. route, nil, '{"businessUnit":"GROCERY",' .. body .. "}")
end

local function reference()
  return string.format('"externalReferenceId":"%s-%d-%d"', run, number, count)
end

local kinds = {}
function kinds.floor() return wrk.format("POST", "/floor/" .. member, nil, "") end
function kinds.reward() return till("adhoc-reward", '"issuerId":"SHOP","rewardId":"PURCHASE","rewardAmount":25,' .. reference()) end
function kinds.spend()
  if token then return till("adhoc-redemption", '"reservationToken":"' .. token .. '",' .. reference()) end
  return till("reservations", '"redeemerId":"STORES","redemptionId":"AT_TILL","reservationAmount":500')
end
function kinds.purchase()
  local lines, skus, categories = {}, tonumber(names[1]), tonumber(names[2])
  for n = 1, 10 do
    local sku = math.random(skus) - 1
    local line = '{"sku":"SKU-%d","category":"AISLE-%d","quantity":%d,"amount":"%d.%02d"}'
    lines[n] = line:format(sku, sku % categories, math.random(3), math.random(9), math.random(99))
  end
  local sale = '"issuerId":"SHOP","currency":"USD","storeId":"MAIN","lines":[%s],%s'
  return till("purchases", sale:format(table.concat(lines, ","), reference()))
end
function kinds.search() return wrk.format("GET", "/search/suggestions?q=" .. names[math.random(#names)]) end
function kinds.member() return wrk.format("GET", string.format("/members/00000000-0000-7000-8000-%.0f", 1e11 + member)) end
function kinds.reservations() return wrk.format("GET", "/reservations" .. names[math.random(#names)]) end

function request()
  count = count + 1
  if not token then member = math.random(first, last) end
  sent_at = microseconds()
  return kinds[kind]()
end

function response(status, _, body)
  if status == 200 then times[#times + 1] = microseconds() - sent_at else failures = failures + 1 end
  token = kind == "spend" and body:match('"reservationToken":"(.-)"') or nil
end

function done(summary)
  local all, failed = {}, summary.errors.connect + summary.errors.read + summary.errors.write
  for _, thread in ipairs(threads) do
    failed = failed + thread:get("failures")
    for _, time in pairs(thread:get("times")) do all[#all + 1] = math.floor(time) end
  end
  print(string.format('{"seconds":%f,"failures":%d,"times":[%s]}', summary.duration / 1e6, failed, table.concat(all, ",")))
end
