import { truncateSync } from 'node:fs';
import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ignore } from '../../base/errors';
import { writeTree } from '../write-tree';

const LARGE_FILE_BYTES = 240_000_000;

export const WEB_PAGE = `<!doctype html>
<meta charset="utf-8">
<title>sshdeck demo</title>
<h1>It works</h1>
<p>This page came to you through the sshdeck demo's tunnel.</p>
`;

const PAGES = ['/', '/about.html', '/style.css', '/missing'];
const FIRST_LOG_LINES = 2000;
const LOG_MILLISECONDS = 2000;

const logLine = (index: number): string =>
  `192.0.2.${(index * 37) % 250} "GET ${PAGES[index % PAGES.length]}" ${index % PAGES.length === 3 ? 404 : 200}\n`;

/** Appends to logs/live.log until the returned function is called, so that the demo has a file to follow. */
export function keepLogGrowing(root: string): () => void {
  let index = FIRST_LOG_LINES;
  const add = (): void => {
    // The user may have deleted the folder.
    appendFile(join(root, 'logs/live.log'), logLine(index++)).catch(ignore);
  };
  const timer = setInterval(add, LOG_MILLISECONDS).unref();
  return () => clearInterval(timer);
}

export function writeServerFiles(root: string): void {
  writeTree(root, {
    'README.txt':
      'This is the sshdeck demo host. Everything here is deleted when you quit.\n\n' +
      'Try this: copy backup.img with c, open the queue with t, pause with p, then press p again.\n' +
      'The copy goes on from where it stopped.\n\n' +
      'F finds files by name or content. V on logs/live.log follows it as it grows.\n' +
      "In Hosts, T marks the hosts with a tag, x runs a command on them, and o lists a host's ports.\n",
    'backup.img': 'A large file, to try pausing and resuming.\n',
    'logs/access.log': Array.from({ length: FIRST_LOG_LINES }, (_, index) => logLine(index)).join(''),
    'logs/live.log': logLine(0),
    'logs/error.log': 'nothing has gone wrong\n',
    'www/index.html': WEB_PAGE,
    'www/about.html': '<h1>About</h1>\n',
    'www/style.css': 'body { font-family: sans-serif; }\n',
    'notes/naïve café 日本語.txt': 'Names are bytes, so any name works.\n',
  });
  // The rest of the file is sparse, so it takes no time or space to create.
  truncateSync(join(root, 'backup.img'), LARGE_FILE_BYTES);
}

export function writeLocalFiles(root: string): void {
  writeTree(root, {
    'todo.txt': 'Upload me with c.\n',
    'site/index.html': '<h1>A new front page</h1>\n',
    'site/contact.html': '<h1>Contact</h1>\n',
  });
}
