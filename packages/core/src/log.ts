export type LogMethod = (fields: object, message: string) => void

/** The part of pino that the packages use. */
export interface Log {
  readonly debug: LogMethod
  readonly info: LogMethod
  readonly warn: LogMethod
  readonly error: LogMethod
}
