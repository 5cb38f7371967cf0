import { required } from '@flexbft/core'

/**
 * Shows members of a library's object that its types hide. An upgrade that renames one fails here, by name, rather
 * than quietly turning off the limit or the saving that depends on it.
 */
export function internalsOf<T>(object: object, what: string, members: readonly (keyof T & string)[]): T {
  for (const member of members) required(Reflect.get(object, member), `${member} of ${what}`)
  return object as T
}
