/** A browser carries any site's requests to a node that only its user can reach. This tells which to refuse. */
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import { type AddressInfo, isIP } from 'node:net'
import { isLoopback } from '@flexbft/network'
import { ApiError } from '../http/errors.js'

const READING_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])
const QUOTED_LENGTH_MAX = 200

export class OriginGuard {
  private readonly names: ReadonlySet<string>
  /** Undefined for a listener that other machines reach, by names that this one cannot know. */
  private loopbackPort: number | undefined

  /** `listed` is `api.cors_origins`, and `host` is `api.host`. */
  constructor(
    readonly listed: readonly string[],
    host: string,
  ) {
    const listedNames = listed.flatMap((origin) => urlOf(origin)?.hostname ?? [])
    this.names = new Set([host, ...listedNames].map(plainName))
  }

  onListening({ address, port }: AddressInfo): void {
    this.loopbackPort = isLoopback(address) ? port : undefined
  }

  /** Whether `api.cors_origins` admits the origin. */
  lists(origin: string): boolean {
    if (this.listed.includes('*')) return true
    const url = urlOf(origin)
    if (url === undefined) return false
    if (this.listed.includes(url.origin)) return true
    return this.listed.includes('loopback') && isLoopbackName(plainName(url.hostname))
  }

  refusalOf({ method = '', headers }: IncomingMessage): ApiError | undefined {
    const { host, origin } = headers
    if (host !== undefined && this.mayBeRebound(host)) {
      return new ApiError(
        'forbidden',
        `this node listens on loopback and does not know the Host ${quoted(host)}, which a web page may have pointed here; call it as localhost or by its IP address, or add ${quoted(`http://${host.toLowerCase()}`)} to api.cors_origins`,
      )
    }

    // Browsers name an origin on every request that is not a read, so one without it is no page's.
    if (origin === undefined || READING_METHODS.has(method)) return undefined
    if (this.lists(origin) || isOwnOrigin(origin, headers)) return undefined
    const remedy =
      urlOf(origin) === undefined
        ? 'serve the page over HTTP and add its origin to api.cors_origins'
        : 'add that origin to api.cors_origins'
    return new ApiError(
      'forbidden',
      `this node takes no ${method} from a web page with the Origin ${quoted(origin)}; ${remedy}`,
    )
  }

  /** A page that rebinds its name to loopback has to name this very port. A reverse proxy names its own. */
  private mayBeRebound(host: string): boolean {
    const { name, port = 80 } = partsOf(host)
    return port === this.loopbackPort && isIP(name) === 0 && !isLoopbackName(name) && !this.names.has(name)
  }
}

/** Whether the page came from where its request goes: from this node, or from a proxy in front of it. */
function isOwnOrigin(origin: string, { host = '', 'sec-fetch-site': site }: IncomingHttpHeaders): boolean {
  // No page can set this header, and it outlives a proxy that rewrites Host. `none` is the user's own doing.
  if (site === 'same-origin' || site === 'none') return true

  const url = urlOf(origin)
  const { name, port } = partsOf(host)
  if (url === undefined || plainName(url.hostname) !== name) return false
  // Some proxies drop the port from Host, so a missing one counts only where the browser says that the two differ.
  if (port === undefined) return url.port === '' || site === undefined
  return port === Number(url.port || (url.protocol === 'https:' ? 443 : 80))
}

/** Undefined for `null` and whatever else is not a web origin. */
function urlOf(origin: string): URL | undefined {
  return /^https?:\/\//i.test(origin) && URL.canParse(origin) ? new URL(origin) : undefined
}

function partsOf(host: string): { name: string; port: number | undefined } {
  const [, name = host, port] = /^(.*):(\d*)$/.exec(host) ?? []
  return { name: plainName(name), port: port ? Number(port) : undefined }
}

/** In lower case, without an IPv6 address's brackets or a final dot. */
function plainName(name: string): string {
  return name.toLowerCase().replace(/^\[|[\].]$/g, '')
}

/** Nobody can register a name under `localhost`. */
function isLoopbackName(name: string): boolean {
  return isIP(name) === 0 ? name === 'localhost' || name.endsWith('.localhost') : isLoopback(name)
}

function quoted(text: string): string {
  return JSON.stringify(text.slice(0, QUOTED_LENGTH_MAX))
}
