import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { parse, stringify } from 'yaml'
import { ROOT, tempFolder } from './support/index.js'
import { needTool, runTool } from './support/tools.js'

const ALERTS = join(ROOT, 'configs/alerts.yml')

/** A healthy node, one sample a minute. */
const HEALTHY = {
  up: '1x30',
  flexbft_engine_up: '1x30',
  flexbft_validators: '4x30',
  flexbft_evidence: '0x30',
  'flexbft_signing{state="guarded"}': '0x30',
  'flexbft_signing{state="active"}': '1x30',
  flexbft_app_diverged: '0x30',
  flexbft_head_age_seconds: '1x30',
  'flexbft_problem{code="clock"}': '0x30',
  'flexbft_warning{code="before-genesis"}': '0x30',
  flexbft_height: '1+60x30',
  'flexbft_committed_height{rule="quorum:qr"}': '0+60x30',
  'flexbft_committed_height{rule="quorum:n"}': '0+60x30',
  'flexbft_missed_votes_total{validator="ada"}': '0+1x30',
  flexbft_vote_rounds_total: '0+60x30',
  'flexbft_view_changes_total{cause="timeout"}': '0x15 1x14',
  'flexbft_peers{role="validator"}': '3x30',
  'flexbft_peers{role="other"}': '0x30',
  flexbft_syncing: '1x5 0x24',
  flexbft_needs_snapshot: '0x30',
  flexbft_disk_free_bytes: '90000000000-1000000x30',
  'flexbft_event_loop_delay_seconds_bucket{le="0.5"}': '0+240x30',
  'flexbft_event_loop_delay_seconds_bucket{le="2.5"}': '0+240x30',
  'flexbft_event_loop_delay_seconds_bucket{le="+Inf"}': '0+240x30',
}

/** What goes wrong, and the one alert that must then fire. */
const FAULTS = [
  ['FlexbftMisbehaviour', { flexbft_evidence: '0x19 1x10' }],
  ['FlexbftSignerGuarded', { 'flexbft_signing{state="guarded"}': '0x22 1 0x6' }],
  [
    'FlexbftAppDiverged',
    { flexbft_app_diverged: '0x19 1x10', 'flexbft_problem{code="diverged-app"}': '0x19 1x10' },
  ],
  ['FlexbftChainStalled', { flexbft_head_age_seconds: '0+60x30', flexbft_height: '9x30' }],
  ['FlexbftProblem', { 'flexbft_problem{code="clock"}': '0x19 1x10' }],
  ['FlexbftRuleStalled', { 'flexbft_committed_height{rule="quorum:n"}': '7x30' }],
  ['FlexbftValidatorMissingVotes', { 'flexbft_missed_votes_total{validator="ada"}': '0+30x30' }],
  ['FlexbftFrequentViewChanges', { 'flexbft_view_changes_total{cause="timeout"}': '0+1x30' }],
  ['FlexbftNodeDown', { up: '1x19 0x10' }],
  ['FlexbftEngineDown', { flexbft_engine_up: '1x9 0x20' }],
  ['FlexbftNoPeers', { 'flexbft_peers{role="validator"}': '3x19 0x10' }],
  ['FlexbftBehind', { flexbft_syncing: '1x30' }],
  ['FlexbftDiskFilling', { flexbft_disk_free_bytes: '90000000000-1000000000x30' }],
  ['FlexbftDiskFilling', { flexbft_disk_free_bytes: '1000000x30' }],
  ['FlexbftEventLoopSlow', { 'flexbft_event_loop_delay_seconds_bucket{le="0.5"}': '0+200x30' }],
]

function promtoolCase(changes, firing) {
  const withTarget = (series) =>
    series.replace(/(?:\{(.*)\})?$/, (_, labels) => `{job="flexbft",instance="a",${labels ?? ''}}`)
  return {
    interval: '1m',
    input_series: Object.entries({ ...HEALTHY, ...changes }).map(([series, values]) => ({
      series: withTarget(series),
      values,
    })),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: '25m',
        exp_samples: firing.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
      },
    ],
  }
}

test('promtool accepts the scrape config and its rules', (context) => {
  needTool(context, 'promtool')
  const { status, output } = runTool('promtool', ['check', 'config', join(ROOT, 'configs/prometheus.yml')])
  expect(status, output).toBe(0)
})

test('a healthy node raises no alert, and each fault raises its own alone', (context) => {
  needTool(context, 'promtool')
  const file = join(tempFolder(), 'cases.yml')
  const launch = { flexbft_head_age_seconds: '0+60x30', 'flexbft_warning{code="before-genesis"}': '1x30' }
  const tests = [
    promtoolCase({}, []),
    promtoolCase(launch, []),
    ...FAULTS.map(([name, changes]) => promtoolCase(changes, [name])),
  ]
  writeFileSync(file, stringify({ rule_files: [ALERTS], tests }))

  const { status, output } = runTool('promtool', ['test', 'rules', file])
  expect(status, output).toBe(0)
})

test('every alert has a case here and a row in the docs', () => {
  const names = parse(readFileSync(ALERTS, 'utf8')).groups.flatMap(({ rules }) =>
    rules.map(({ alert }) => alert),
  )
  const page = readFileSync(join(ROOT, 'docs/monitoring.md'), 'utf8')

  expect(new Set(FAULTS.map(([name]) => name))).toEqual(new Set(names))
  expect(new Set(page.match(/\bFlexbft[A-Z]\w+/g))).toEqual(new Set(names))
})

test("promtool parses every query of the dashboard's panels", (context) => {
  needTool(context, 'promtool')
  const { panels } = JSON.parse(readFileSync(join(ROOT, 'configs/grafana-dashboard.json'), 'utf8'))
  const rules = panels
    .flatMap(({ targets }) => targets)
    .map(({ expr }, index) => ({ record: `query:${index}`, expr: expr.replaceAll('$__rate_interval', '1m') }))
  const file = join(tempFolder(), 'queries.yml')
  writeFileSync(file, stringify({ groups: [{ name: 'dashboard', rules }] }))

  const { status, output } = runTool('promtool', ['check', 'rules', file])
  expect(status, output).toBe(0)
  expect(output).toContain(`${rules.length} rules found`)
})
