/** The files of a new project. `name` holds only lower-case letters, digits and hyphens. */
export function projectFiles(name: string, flexbftPath: string): Record<string, string> {
  const manifest = {
    name,
    private: true,
    type: 'module',
    scripts: { start: 'flexbft devnet --app ./app.ts', test: 'flexbft test', typecheck: 'tsc' },
    dependencies: { flexbft: `file:${flexbftPath}` },
    devDependencies: { '@types/node': '^20.19.0', typescript: '^6.0.0' },
  }
  const compilerOptions = {
    target: 'ES2023',
    module: 'NodeNext',
    types: ['node'],
    strict: true,
    noEmit: true,
    skipLibCheck: true,
  }

  return {
    'app.ts': appSource(name),
    'app.test.ts': TEST_SOURCE,
    'README.md': readme(name),
    'package.json': `${JSON.stringify(manifest, undefined, 2)}\n`,
    'tsconfig.json': `${JSON.stringify({ compilerOptions }, undefined, 2)}\n`,
    '.gitignore': 'node_modules\n.devnet\n',
  }
}

function appSource(name: string): string {
  return `import { decodeJson, defineApp, getJson, setJson } from 'flexbft/app'

interface Booking {
  seat: string
  guest: string
}

/** Anyone can send any bytes, so nothing is taken on trust. */
function readBooking(payload: Uint8Array): Booking {
  const { seat, guest } = decodeJson<Partial<Booking> | null>(payload) ?? {}
  if (typeof seat !== 'string' || !/^[A-Z]\\d{1,2}$/.test(seat)) throw new Error('expected a seat such as "A1"')
  if (typeof guest !== 'string' || guest === '') throw new Error('expected the name of a guest')
  return { seat, guest }
}

export default defineApp({
  name: '${name}',

  check(payload) {
    readBooking(payload)
  },

  // Every node runs this, and all must agree: keep what you need in \`state\`, and take the time from \`block\`.
  execute(state, payload, block) {
    const { seat, guest } = readBooking(payload)
    if (state.get(\`seat/\${seat}\`) !== undefined) throw new Error(\`seat \${seat} is taken\`)

    setJson(state, \`seat/\${seat}\`, { guest, bookedAt: block.time })
    state.emit('booked', { seat })
    return { seat }
  },

  query(state, seat) {
    return getJson(state, \`seat/\${seat}\`)
  },
})
`
}

const TEST_SOURCE = `import assert from 'node:assert/strict'
import { test } from 'node:test'
import { TestChain } from 'flexbft/app'
import app from './app.js'

const booking = (seat: string, guest: string): string => JSON.stringify({ seat, guest })

test('a seat is booked once', () => {
  const chain = new TestChain(app)
  const { time, receipts } = chain.block(booking('A1', 'first'), booking('A1', 'second'))

  assert.deepEqual(receipts[0].result, { seat: 'A1' })
  assert.equal(receipts[1].reason, 'seat A1 is taken')
  assert.deepEqual(chain.query('A1'), { guest: 'first', bookedAt: time })
})

test('a fork has bookings of its own', () => {
  const chain = new TestChain(app)
  const fork = chain.fork()
  chain.send(booking('A1', 'first'))

  assert.equal(fork.query('A1'), null)
})
`

function readme(name: string): string {
  return `# ${name}

A flexbft app that books seats. \`npm test\` tests it in memory, and \`npm start\` runs it on four validators.
Then, in another terminal:

\`\`\`sh
npx flexbft send '{"seat":"A1","guest":"me"}' --rule quorum:4
npx flexbft query A1
\`\`\`

\`npm install\` adds the types for an editor and for \`npm run typecheck\`. \`package.json\` points at the copy of
flexbft that wrote this project; to share the project, point it at a tarball or a git URL.
`
}
