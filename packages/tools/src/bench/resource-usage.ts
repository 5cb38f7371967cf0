/** What the nodes have used, as their own metrics say. */
import { openStream, readBody } from '../remote/call.js'
import { fetchStatus } from '../remote/status.js'

export interface ResourceUsage {
  readonly cpuSeconds: number
  readonly memoryPeakBytes: number
  readonly sentBytes: number
  readonly diskBytes: number
  readonly view: number
  readonly height: number
}

export async function resourceUsageOf(url: string): Promise<ResourceUsage> {
  const [{ view, height }, response] = await Promise.all([
    fetchStatus(url),
    openStream(url, { path: '/metrics' }),
  ])
  const text = await readBody(url, response)
  const metric = (name: string): number => Number(new RegExp(`^${name} (\\S+)$`, 'm').exec(text)?.[1])
  return {
    cpuSeconds: metric('process_cpu_seconds_total'),
    memoryPeakBytes: metric('process_resident_memory_peak_bytes'),
    sentBytes: metric('flexbft_network_sent_bytes_total'),
    diskBytes: metric('flexbft_disk_used_bytes'),
    view,
    height,
  }
}
