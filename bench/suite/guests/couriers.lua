-- Simulates couriers who deliver orders across a map. Each is a coroutine that finds its routes by
-- A* search and yields for as long as a journey takes.

local COSTS = {["#"] = 2, ["."] = 3, ["^"] = 7} -- of a step; water cannot be crossed
local STEPS = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}}
local COURIERS = 12

local Heap = {}
Heap.__index = Heap

function Heap.new()
    return setmetatable({}, Heap)
end

function Heap:push(key, value)
    local at = #self + 1
    while at > 1 and self[at // 2].key > key do
        self[at], at = self[at // 2], at // 2
    end
    self[at] = {key = key, value = value}
end

function Heap:pop()
    local top, last = self[1], table.remove(self)
    local size, at = #self, 1
    while 2 * at <= size do
        local child = 2 * at
        if child < size and self[child + 1].key < self[child].key then child = child + 1 end
        if self[child].key >= last.key then break end
        self[at], at = self[child], child
    end
    if size > 0 then self[at] = last end
    return top.key, top.value
end

local map, orders = {}, {}

local function place(text)
    local x, y = text:match("(%d+),(%d+)")
    return map[y + 1][x + 1]
end

for line in io.lines(arg[1]) do
    local kind, rest = line:match("^(%a+) (.*)")
    if kind == "map" then
        local row = {}
        for x, ground in rest:gmatch("()(.)") do
            row[x] = {x = x, y = #map + 1, cost = COSTS[ground]}
        end
        map[#map + 1] = row
    else
        local order = {}
        for key, value in rest:gmatch("(%a+)=(%S+)") do
            order[key] = tonumber(value) or place(value)
        end
        orders[#orders + 1] = order
    end
end

local function distance(a, b)
    return math.abs(a.x - b.x) + math.abs(a.y - b.y)
end

local function route(from, to)
    local open, best, previous = Heap.new(), {[from] = 0}, {}
    local here = from
    while here ~= to do
        for _, step in ipairs(STEPS) do
            local row = map[here.y + step[2]]
            local cell = row and row[here.x + step[1]]
            local cost = cell and cell.cost and best[here] + cell.cost
            if cost and cost < (best[cell] or math.huge) then
                best[cell], previous[cell] = cost, here
                open:push(cost + 2 * distance(cell, to), cell)
            end
        end
        here = select(2, open:pop())
    end
    local path = {}
    while here do
        path[#path + 1], here = string.format("%d:%d", here.x, here.y), previous[here]
    end
    return best[to], path
end

local now, waiting, next_order = 0, {}, 1
local traffic, checksum = {}, 0

local function take_nearest_order(position)
    while #waiting < 20 and orders[next_order] do
        waiting[#waiting + 1], next_order = orders[next_order], next_order + 1
    end
    table.sort(waiting, function(a, b)
        local to_a, to_b = distance(position, a.from), distance(position, b.from)
        return to_a > to_b or to_a == to_b and a.at > b.at
    end)
    return table.remove(waiting)
end

local function travel(from, to)
    local time, path = route(from, to)
    for _, name in ipairs(path) do traffic[name] = (traffic[name] or 0) + 1 end
    for _, byte in utf8.codes(table.concat(path, " ")) do
        checksum = (checksum * 33 ~ byte) & 0xffffffff
    end
    coroutine.yield(time)
    return to
end

local function courier(number)
    local position, count, weight = orders[1].from, 0, 0
    for order in function() return take_nearest_order(position) end do
        if order.at > now then coroutine.yield(order.at - now) end
        position = travel(travel(position, order.from), order.to)
        count, weight = count + 1, weight + order.weight
    end
    print(("courier %2d: %d orders, %d kg, done at %d"):format(number, count, weight, now))
end

local events = Heap.new()
for number = 1, COURIERS do
    events:push(0, coroutine.wrap(function() courier(number) end))
end
while #events > 0 do
    local resume
    now, resume = events:pop()
    local delay = resume()
    if delay then events:push(now + delay, resume) end
end

local names = {}
for name in pairs(traffic) do names[#names + 1] = name end
table.sort(names, function(a, b)
    return traffic[a] > traffic[b] or traffic[a] == traffic[b] and a < b
end)
for rank = 1, math.min(10, #names) do print(names[rank], traffic[names[rank]]) end
print(("%d places visited; checksum %08x"):format(#names, checksum))
