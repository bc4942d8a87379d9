import { existsSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Failure } from '../../base/errors';
import { type PublicKey, parsePublicKey, sameKey } from '../../ssh/keys/public-key';
import { readTextFile, splitLines } from '../../storage/text-file';
import { Jail } from '../jail';
import { writeTree } from '../write-tree';

export const PATH_SLOT = '<path>';

const STARTER = {
  host: 'localhost\n',
  commands: `# What visitors may run, one command a line. Words must match exactly, but for <path>.
# The first line of one word is the front page. Programs in bin/ are found first.
tpl
gemini <path>
cat <path>
ls <path>
scp -f <path>
`,
  'content/main.gmi': `# Welcome to {{ .env.HOST }}

This capsule is new. Its front page is content/main.gmi.
{{ if index .env "TZ" }}Your time zone is {{ .env.TZ }}.{{ end }}

=> /about.gmi About this capsule
`,
  'content/about.gmi': '# About\n\nEvery file under content/ is public.\n\n=> / The front page\n',
};

/**
 * Fills a new or empty folder with a starter capsule. Returns false if the folder already holds a capsule.
 */
export function ensureCapsule(folder: string): boolean {
  if (existsSync(join(folder, 'content')) && statSync(join(folder, 'content')).isDirectory()) return false;
  if (existsSync(folder) && readdirSync(folder).some((name) => !name.startsWith('.'))) {
    throw new Failure(
      `serve ${folder}: it has no content/ folder, and is not empty; name a new folder to get a starter capsule`,
    );
  }
  writeTree(folder, STARTER);
  mkdirSync(join(folder, 'bin'));
  return true;
}

/** One capsule's folder. Its files are read at each request, so an edit needs no restart. */
export class CapsuleFolder {
  constructor(readonly folder: string) {}

  get content(): Jail {
    return new Jail(join(this.folder, 'content'));
  }

  answersTo(name: string): boolean {
    return this.lines('host').some((line) => line.toLowerCase() === name.toLowerCase());
  }

  /**
   * The line of the `commands` file that allows these words, or the default command if there are no words.
   */
  templateFor(words: string[], key: PublicKey | undefined): string[] | undefined {
    const groups = this.lines('group')
      .map(parsePublicKey)
      .flatMap((listed) => (sameKey(listed, key) ? (listed?.comment.split(/\s+/) ?? []) : []))
      .filter((group) => /^[\w.-]+$/.test(group));
    const templates = ['commands', ...groups.map((group) => `commands-${group}`)]
      .flatMap((file) => this.lines(file))
      .map((line) => line.split(/\s+/));
    const fits = (template: string[]): boolean =>
      template.every((word, index) => word === words[index] || (word === PATH_SLOT && index > 0));
    return templates.find((template) =>
      words.length === 0 ? template.length === 1 : template.length === words.length && fits(template),
    );
  }

  private lines(name: string): string[] {
    const text = readTextFile(join(this.folder, name))?.text ?? '';
    return splitLines(text)
      .map((line) => line.replace(/(^|\s)#.*/, '').trim())
      .filter(Boolean);
  }
}
