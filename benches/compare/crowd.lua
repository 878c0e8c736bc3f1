-- For wrk: sends the requests of a file in turn, and prints the totals on a last line.
-- Its arguments are the file and, to send less than a full load, the requests a second.

local requests, turn = {}, 0

local ffi = require("ffi")
ffi.cdef([[
    struct timespec { long tv_sec, tv_nsec; };
    int clock_gettime(int clock, struct timespec *time);
]])
local CLOCK_MONOTONIC, time = 1, ffi.new("struct timespec")

local function now_ms()
    ffi.C.clock_gettime(CLOCK_MONOTONIC, time)
    return tonumber(time.tv_sec) * 1e3 + tonumber(time.tv_nsec) / 1e6
end

-- A free connection waits for the next slot of one schedule, so the rate does not
-- depend on how long responses take.
local function paced(rate)
    local due
    return function()
        local now = now_ms()
        due = (due or now) + 1000 / rate
        return math.max(0, due - now)
    end
end

function init(args)
    for text in assert(io.open(args[1], "rb")):read("*a"):gmatch(".-\r\n\r\n") do
        requests[#requests + 1] = text
    end
    if args[2] then
        delay = paced(tonumber(args[2]))
    end
end

function request()
    turn = turn % #requests + 1
    return requests[turn]
end

function done(summary, latency)
    local errors = summary.errors
    local broken = errors.connect + errors.read + errors.write + errors.timeout
    print(summary.requests, errors.status, broken, summary.duration, latency:percentile(99))
end
