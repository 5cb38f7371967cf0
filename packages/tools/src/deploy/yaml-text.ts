import { stringify } from 'yaml'

/** Kubernetes and Compose read YAML 1.1, where a bare `no` is false and `22:22` a number, so those are quoted too. */
export function yamlText(...documents: readonly object[]): string {
  const options = { compat: 'yaml-1.1', aliasDuplicateObjects: false, lineWidth: 0 }
  return documents.map((document) => stringify(document, options)).join('---\n')
}
