import { posix } from 'node:path';
import { Semaphore } from '../../base/async';
import type { Located, Reader, Stats } from '../file-system';
import type { PathSyntax } from '../paths';

export const CLASH_CHOICES = ['overwrite', 'skip', 'newer', 'keep-both', 'resume'] as const;
export type ClashChoice = (typeof CLASH_CHOICES)[number];

/** A target that exists already, with the details that the user is shown when asked what to do. */
export interface Clash {
  name: string;
  source: Stats;
  existing: Stats;
  /** So that the user can compare the two files before answering. */
  from: Located<Reader>;
  to: Located<Reader>;
}

export type AskClash = (
  clash: Clash,
  signal: AbortSignal,
) => Promise<{ choice: ClashChoice; forAll: boolean }>;

export const MAX_COPIES = 1000;

/** Asks the user what to do about targets that exist already, one question at a time. */
export class ClashQuestions {
  private readonly asking = new Semaphore(1);

  /**
   * `choiceForAll` is the choice that applies to every clash. It is undefined until the user has chosen "for
   * all".
   */
  constructor(
    public choiceForAll: ClashChoice | undefined,
    private readonly askUser?: AskClash,
  ) {}

  get isAsking(): boolean {
    return !this.asking.isFree;
  }

  ask(clash: Clash, signal: AbortSignal): Promise<ClashChoice> {
    return this.asking.run(async () => {
      signal.throwIfAborted();
      if (this.choiceForAll || !this.askUser) return this.choiceForAll ?? 'overwrite';
      const { choice, forAll } = await this.askUser(clash, signal);
      if (forAll) this.choiceForAll = choice;
      return choice;
    });
  }
}

/** `report (2).tar.gz`, `report (3).tar.gz` and so on. */
export function* numberedNames(paths: PathSyntax, path: Buffer): Iterable<Buffer> {
  const name = paths.name(path);
  const extension = name.match(/.(\.tar\.\w+)$/)?.[1] ?? posix.extname(name);
  const stem = name.slice(0, name.length - extension.length);
  for (let number = 2; number <= MAX_COPIES; number++)
    yield paths.join(paths.parent(path), `${stem} (${number})${extension}`);
}
