import { Program } from './cli.js'
import { Hopeless, waitFor } from './wait.js'

/** One home, and the process that runs it. `settings` are spelled as in config.toml. */
export class TestNode {
  /** Every process that has run this home, oldest first. */
  runs = []

  constructor({ name, home, apiUrl, address, settings = {} }) {
    Object.assign(this, { name, home, url: apiUrl, address, settings })
  }

  get program() {
    return this.runs.at(-1)
  }

  get pid() {
    return this.program?.pid
  }

  get running() {
    return this.program?.running === true
  }

  /** What all its runs have printed. */
  get output() {
    return this.runs.map(({ stdout, stderr }) => stdout + stderr).join('')
  }

  /** The same as parsed log records: `{ level, msg, ... }`. */
  get logs() {
    return this.runs.flatMap(({ stdout }) =>
      stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    )
  }

  /** Starts the process without waiting. `settings` and `args` hold for this run alone. */
  spawn({ settings = {}, args = [], ...options } = {}) {
    if (this.running) throw new Error(`${this.name} is running already`)
    const flags = [...setFlags(this.settings), ...setFlags(settings), ...args]
    this.runs.push(
      new Program(['start', '--home', this.home, '--stop-with-parent', ...flags], { ...options, ipc: true }),
    )
    return this.program
  }

  /** Resolves once the node serves its API. */
  async start(options = {}) {
    const program = this.spawn(options)
    let started = false
    program.child.once('message', () => {
      started = true
    })
    await this.until('to start', () => started)
    return this
  }

  /** SIGTERM. Resolves with `{ code, signal, stdout, stderr }`. */
  stop() {
    return this.program.stop('SIGTERM')
  }

  kill() {
    return this.program.stop('SIGKILL')
  }

  pause() {
    this.program.child.kill('SIGSTOP')
  }

  resume() {
    this.program.child.kill('SIGCONT')
  }

  async restart(options = {}) {
    await this.stop()
    return this.start(options)
  }

  /** Resolves with `{ status, headers, body }`, whatever the status. A JSON body is parsed. */
  async request(path, init = {}) {
    // No connection is kept, because the node at its other end may be killed before the next request.
    const response = await fetch(this.url + path, {
      ...init,
      headers: { connection: 'close', ...init.headers },
    })
    const isJson = response.headers.get('content-type')?.includes('json')
    return {
      status: response.status,
      headers: response.headers,
      body: await (isJson ? response.json() : response.text()),
    }
  }

  /** The body of a successful reply. Any other is thrown. */
  async get(path, init = {}) {
    const { status, body } = await this.request(path, init)
    if (status >= 300) throw new Error(`${this.name}: ${path} answered ${status}: ${JSON.stringify(body)}`)
    return body
  }

  status() {
    return this.get('/v1/status')
  }

  /** `{ height, hash, proof }` of the newest block committed under the rule. */
  commit(rule = 'quorum:qr') {
    return this.get(`/v1/commit?rule=${encodeURIComponent(rule)}`)
  }

  /** Resolves with `{ id }` at once. */
  submit(payload) {
    return this.get('/v1/txs', { method: 'POST', body: payload })
  }

  /** Resolves with `{ id, height, blockHash, result }` once the rule is met. */
  send(payload, rule = 'quorum:qr', timeout = '60s') {
    return this.get(`/v1/txs?rule=${encodeURIComponent(rule)}&timeout=${timeout}`, {
      method: 'POST',
      body: payload,
    })
  }

  /** The app's answer. */
  async query(path, rule = 'quorum:qr') {
    return (await this.get(`/v1/query/${encodeURIComponent(path)}?rule=${encodeURIComponent(rule)}`)).value
  }

  /** Resolves with the first commit seen at or above the height. */
  waitForCommit(height, rule = 'quorum:qr', options = {}) {
    const condition = async () => {
      const commit = await this.commit(rule)
      return commit.height >= height && commit
    }
    return this.until(`to commit height ${height} under ${rule}`, condition, options)
  }

  /** Resolves with the entry of `/v1/status` that has this code. */
  waitForProblem(code, options = {}) {
    const find = async () => (await this.status()).problems.find((problem) => problem.code === code)
    return this.until(`to report ${code}`, find, options)
  }

  /** Resolves with the first record of the present run whose JSON matches. */
  async waitForLog(pattern, options = {}) {
    const find = () =>
      this.program.stdout
        .split('\n')
        .slice(0, -1)
        .find((line) => pattern.test(line))
    return JSON.parse(await this.until(`to log ${pattern}`, find, options))
  }

  /** `waitFor`, which also gives up when the process ends. */
  until(what, condition, options = {}) {
    const whileRunning = () => {
      if (!this.running) throw new Hopeless(`${this.name} ended, and was ${what}:\n${this.program?.tail()}`)
      return condition()
    }
    return waitFor(`${this.name} ${what}`, whileRunning, options)
  }
}

function setFlags(settings) {
  return Object.entries(settings).flatMap(([section, values]) =>
    Object.entries(values).flatMap(([key, value]) => ['--set', `${section}.${key}=${value}`]),
  )
}
