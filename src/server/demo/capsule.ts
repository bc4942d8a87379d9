import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parsePrivateKey, publicHalf } from '../../ssh/keys/private-key';
import { type PublicKey, sameKey } from '../../ssh/keys/public-key';
import type { Paths } from '../../system/paths';
import { CapsuleFolder } from '../capsule/folder';
import { serveCapsules } from '../capsule/server';
import type { RunningServer } from '../ssh-server';
import { writeTree } from '../write-tree';

export const DEMO_CAPSULE = 'capsule.demo';

const FILES = {
  commands: 'tpl\ngemini <path>\nscp -f <path>\nmoved\nsign\n',
  'content/main.gmi': `# The demo capsule

A capsule is a public service over SSH: one command a request, and one page an answer.

## Things to try
=> /about.gmi A page with headings, lists and quotes
=> ssh capsule@{{ .env.HOST }} sign <<EOF
name Anonymous
message Hello!
EOF
=> ssh capsule@{{ .env.HOST }} moved
=> scp capsule@{{ .env.HOST }}:/poem.txt .
=> https://www.openssh.com/ A web link, which can only be copied

The second link is a form, the third a redirect, and the fourth a download.
`,
  'content/about.gmi': `# About capsules

* Each capsule sees a key made for it alone.
* Your own keys and your agent are never offered.

> Nothing that a capsule sends can run a command on your machine.

\`\`\`
you ──ssh──▶ capsule
\`\`\`
=> / The front page
`,
  'content/poem.txt': 'One port, one key,\none page at a time.\n',
  'bin/moved': '#!/bin/sh\necho "ssh capsule@$HOST gemini /about.gmi" >&2\nexit 30\n',
  'bin/sign': '#!/bin/sh\necho "# Thank you"\necho\nsed "s/^/* /"\necho\necho "=> / The front page"\n',
};

/** The keys that the demo's own capsule browser has created. */
function ownKeys(folders: string[]): (PublicKey | undefined)[] {
  return folders.flatMap((folder) => {
    try {
      const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) =>
        name.endsWith(DEMO_CAPSULE),
      );
      return files
        .map((name) => parsePrivateKey(readFileSync(join(folder, name), 'utf8')))
        .map((key) => key && publicHalf(key));
    } catch {
      return [];
    }
  });
}

/** Unlike a real capsule, the demo's admits only the demo's own keys. */
export function startDemoCapsule(
  folder: string,
  hostKey: string,
  { data, runtime }: Paths,
): Promise<RunningServer> {
  writeTree(folder, FILES);
  for (const name of readdirSync(join(folder, 'bin'))) chmodSync(join(folder, 'bin', name), 0o700);
  const admits = (key: PublicKey): boolean => ownKeys([data, runtime]).some((own) => sameKey(own, key));
  return serveCapsules({
    hostKey,
    at: { host: '127.0.0.1', port: 0 },
    capsules: [new CapsuleFolder(folder)],
    admits,
  });
}
