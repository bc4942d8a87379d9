import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/**
 * Writes files at paths relative to `root`. Those whose path starts with a dot, such as .ssh/config, get mode
 * 600.
 */
export function writeTree(root: string, files: Record<string, string>): void {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true, mode: 0o700 });
    writeFileSync(join(root, name), content, { mode: name.startsWith('.') ? 0o600 : 0o644 });
  }
}
