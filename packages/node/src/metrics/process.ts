/** prom-client's default metrics are not used: they start a 10 ms timer and a GC observer that nothing can stop. */
import { getHeapStatistics } from 'node:v8'
import { Histogram, type Registry } from 'prom-client'
import { gauge, total } from './readings.js'

/** Returns the histogram of event-loop delay, for the caller's timer to fill. */
export function registerProcess(registry: Registry): Histogram {
  total(registry, 'process_cpu_seconds_total', 'User and system CPU time.', () => {
    const { user, system } = process.cpuUsage()
    return (user + system) / 1e6
  })
  gauge(registry, 'process_resident_memory_bytes', 'Resident memory.', residentBytes)
  gauge(
    registry,
    'process_resident_memory_peak_bytes',
    'The most resident memory since the start.',
    () => process.resourceUsage().maxRSS * 1024,
  )
  gauge(
    registry,
    'nodejs_heap_size_used_bytes',
    'JavaScript heap in use.',
    () => getHeapStatistics().used_heap_size,
  )
  gauge(
    registry,
    'process_start_time_seconds',
    'Unix time of the start.',
    () => performance.timeOrigin / 1000,
  )

  return new Histogram({
    name: 'flexbft_event_loop_delay_seconds',
    help: 'How late a timer fires, sampled four times a second.',
    buckets: [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10],
    registers: [registry],
  })
}

/** Linux tells it through a file, which a process at its limit of open files cannot open. */
function residentBytes(): number | undefined {
  try {
    return process.memoryUsage.rss()
  } catch {
    return undefined
  }
}
