// Writes test/fixtures/homes/format-N with the built program: npm run build && npx tsx scripts/make-fixture-home.ts
// Run it once for each new data format. Later releases must open every home there, so none is ever replaced.
import { cpSync, existsSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { DATA_FORMAT_VERSION } from '@flexbft/storage'
import { cliJson, ROOT } from '../test/support/cli.js'
import { releaseAll } from '../test/support/scope.js'
import { writeTestnet } from '../test/support/testnet.js'

const target = join(ROOT, 'test/fixtures/homes', `format-${DATA_FORMAT_VERSION}`)
if (existsSync(target)) throw new Error(`${target} exists; a new fixture needs a new format version`)

try {
  const [node] = (await writeTestnet({ validators: 1 })).nodes
  await node.start()
  const { id, height } = await node.send('name=old')
  await node.send(`long=${'0123456789'.repeat(3400)}`)

  // A restart turns LevelDB's logs into tables, so the fixture holds both.
  await node.restart()
  const numbered = Array.from({ length: 40 }, (_, index) => `key${index}=${index}`)
  await Promise.all([...numbered, 'name=ada', 'città=Roma'].map((payload) => node.send(payload, 'final:1')))
  const values = { name: 'ada', città: 'Roma', key7: '7', long: await node.query('long') }
  await node.stop()

  cpSync(node.home, target, {
    recursive: true,
    filter: (path) => !/^(LOG|LOG\.old|LOCK)$/.test(basename(path)),
  })
  const { head, signingRecord } = await cliJson(['db', 'inspect', '--home', node.home])
  const expected = { head, signingRecord, keyCount: numbered.length + 3, tx: { id, height }, values }
  writeFileSync(join(target, 'expected.json'), `${JSON.stringify(expected, null, 2)}\n`)
} finally {
  await releaseAll()
}
