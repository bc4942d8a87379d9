import { posix } from 'node:path';
import { Semaphore } from '../../base/async';
import { fromKey, joinPath, nameOf, parentOf, pathKey } from '../../base/byte-path';
import type { Stats } from '../file-system';

export const CLASH_CHOICES = ['overwrite', 'skip', 'newer', 'keep-both', 'resume'] as const;
export type ClashChoice = (typeof CLASH_CHOICES)[number];

export interface Clash {
  name: string;
  source: Stats;
  existing: Stats;
}

export type AskClash = (
  clash: Clash,
  signal: AbortSignal,
) => Promise<{ choice: ClashChoice; forAll: boolean }>;

export const MAX_COPIES = 1000;

/** Decides what happens to a file whose name is taken, asking one question at a time. */
export class ClashPolicy {
  private readonly asking = new Semaphore(1);

  /** `standing` is the choice for every clash. It is undefined until the user has made one for all. */
  constructor(
    public standing: ClashChoice | undefined,
    private readonly ask?: AskClash,
  ) {}

  async decide(clash: Clash, signal: AbortSignal): Promise<Exclude<ClashChoice, 'newer'>> {
    const choice = this.standing ?? (await this.asking.run(() => this.question(clash, signal)));
    if (choice !== 'newer') return choice;
    return Math.floor(clash.source.mtime) > Math.floor(clash.existing.mtime) ? 'overwrite' : 'skip';
  }

  private async question(clash: Clash, signal: AbortSignal): Promise<ClashChoice> {
    signal.throwIfAborted();
    if (this.standing || !this.ask) return this.standing ?? 'overwrite';
    const { choice, forAll } = await this.ask(clash, signal);
    if (forAll) this.standing = choice;
    return choice;
  }
}

/** `report (2).tar.gz`, `report (3).tar.gz` and so on. */
export function* numberedNames(path: Buffer): Iterable<Buffer> {
  const name = pathKey(nameOf(path));
  const extension = name.match(/.(\.tar\.\w+)$/)?.[1] ?? posix.extname(name);
  const stem = name.slice(0, name.length - extension.length);
  for (let number = 2; number <= MAX_COPIES; number++)
    yield joinPath(parentOf(path), fromKey(`${stem} (${number})${extension}`));
}
