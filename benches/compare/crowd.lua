-- For wrk: sends the requests of a file in turn, and prints the totals on a last line.

local requests, turn = {}, 0

function init(args)
    for text in assert(io.open(args[1], "rb")):read("*a"):gmatch(".-\r\n\r\n") do
        requests[#requests + 1] = text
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
