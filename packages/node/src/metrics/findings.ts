import type { Registry } from 'prom-client'
import type { Diagnosis } from '../diagnosis/diagnosis.js'
import { NODE_CODES } from '../diagnosis/finding.js'
import { gauge, gaugeBy } from './readings.js'

export function registerFindings(
  registry: Registry,
  diagnosis: Pick<Diagnosis, 'findings' | 'clockOffsetMs'>,
): void {
  for (const severity of ['problem', 'warning'] as const) {
    gaugeBy(registry, `flexbft_${severity}`, `1 while the node finds this ${severity}.`, 'code', () => {
      const found = diagnosis.findings().filter((finding) => finding.severity === severity)
      return NODE_CODES.map((code) => [code, found.some((finding) => finding.code === code)])
    })
  }
  gauge(registry, 'flexbft_clock_offset_seconds', "How far the clock is ahead of the chain's time.", () => {
    const offsetMs = diagnosis.clockOffsetMs()
    return offsetMs && offsetMs / 1000
  })
}
