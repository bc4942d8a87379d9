import { posix } from 'node:path';
import { Semaphore } from '../../base/async';
import type { Located, Reader, Stats } from '../file-system';
import type { Paths } from '../paths';

export const CLASH_CHOICES = ['overwrite', 'skip', 'newer', 'keep-both', 'resume'] as const;
export type ClashChoice = (typeof CLASH_CHOICES)[number];

export interface Clash {
  name: string;
  source: Stats;
  existing: Stats;
  /** For a look at the two before the answer. */
  from: Located<Reader>;
  to: Located<Reader>;
}

export type AskClash = (
  clash: Clash,
  signal: AbortSignal,
) => Promise<{ choice: ClashChoice; forAll: boolean }>;

export const MAX_COPIES = 1000;

/** Asks what is to happen to files whose names are taken, one question at a time. */
export class ClashQuestions {
  private readonly asking = new Semaphore(1);

  /** `standing` is the choice for every clash. It is undefined until the user has made one for all. */
  constructor(
    public standing: ClashChoice | undefined,
    private readonly askUser?: AskClash,
  ) {}

  get isAsking(): boolean {
    return !this.asking.isFree;
  }

  ask(clash: Clash, signal: AbortSignal): Promise<ClashChoice> {
    return this.asking.run(async () => {
      signal.throwIfAborted();
      if (this.standing || !this.askUser) return this.standing ?? 'overwrite';
      const { choice, forAll } = await this.askUser(clash, signal);
      if (forAll) this.standing = choice;
      return choice;
    });
  }
}

/** `report (2).tar.gz`, `report (3).tar.gz` and so on. */
export function* numberedNames(paths: Paths, path: Buffer): Iterable<Buffer> {
  const name = paths.name(path);
  const extension = name.match(/.(\.tar\.\w+)$/)?.[1] ?? posix.extname(name);
  const stem = name.slice(0, name.length - extension.length);
  for (let number = 2; number <= MAX_COPIES; number++)
    yield paths.join(paths.parent(path), `${stem} (${number})${extension}`);
}
