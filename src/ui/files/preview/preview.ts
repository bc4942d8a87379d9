// A preview of the entry under the cursor, shown in place of the other side.
import { abortable, Canceller } from '../../../base/async';
import { joinPath, pathKey } from '../../../base/byte-path';
import { reason } from '../../../base/errors';
import { printable } from '../../../base/text';
import type { Located } from '../../../files/file-system';
import type { Size } from '../../screen/geometry';
import { dim } from '../../widgets/line';
import { paragraph } from '../../widgets/wrapping';
import type { PreviewContent, PreviewModel } from '../model';
import type { FilesSide } from '../side';

/** A debounce, so that nothing is read for an entry that the cursor only passes over. */
const DEBOUNCE_MILLISECONDS = 60;

interface Subject {
  key: string;
  name: string;
  at: Located;
}

function subjectOf({ place, current }: FilesSide): Subject | undefined {
  if (!place || !current) return undefined;
  const { fs } = place.held;
  const { name, size, mtime } = current.entry;
  const path = joinPath(place.path, name);
  return { key: [fs.label, pathKey(path), size, mtime].join('\0'), name: printable(name), at: { fs, path } };
}

export class Preview {
  isOpen = false;
  private wanted: { key: string; height: number; canceller: Canceller; content?: PreviewContent } | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly changed: () => void) {}

  toggle(): void {
    this.isOpen = !this.isOpen;
    this.forget();
  }

  modelFor(side: FilesSide): PreviewModel | undefined {
    if (!this.isOpen) return undefined;
    const subject = subjectOf(side);
    const content = subject && this.wanted?.key === subject.key ? this.wanted.content : undefined;
    return {
      name: subject?.name ?? '',
      ...(content ?? { rows: [[dim(subject ? '…' : 'Move to a file or a folder.')]], note: '' }),
      onShown: (size) => subject && this.want(subject, size),
    };
  }

  private forget(): void {
    clearTimeout(this.timer);
    this.wanted?.canceller.abort();
    this.wanted = undefined;
  }

  private want({ key, at }: Subject, { width, height }: Size): void {
    if (this.wanted?.key === key && this.wanted.height >= height) return;
    this.forget();
    const wanted: Preview['wanted'] = { key, height, canceller: new Canceller() };
    const { signal } = wanted.canceller;
    const load = async (): Promise<PreviewContent> => {
      // Moving the cursor is no reason to log in again.
      if (at.fs.isConnected === false) return { rows: [[dim('The link is down.')]], note: '' };
      return abortable((await import('./load')).loadPreview(at, height, signal), signal);
    };
    this.wanted = wanted;
    this.timer = setTimeout(async () => {
      wanted.content = await load().catch((error: unknown) => ({
        rows: paragraph(reason(error), width, 'warn'),
        note: '',
      }));
      if (!signal.aborted) this.changed();
    }, DEBOUNCE_MILLISECONDS);
  }
}
