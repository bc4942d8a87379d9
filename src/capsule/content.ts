import { isUtf8 } from 'node:buffer';
import { posix } from 'node:path';
import { type Address, isDownload, isGemini, pathOf } from './address';
import type { CapsuleResponse } from './request';

const MAX_PAGE_LINES = 200_000;

export type Content = { type: 'gemtext' | 'text'; text: string } | { type: 'binary'; why?: string };

const barePath = (address: Address): string => pathOf(address)?.replace(/\?.*/, '') ?? '';

function decode(body: Buffer, charset: string | undefined): string | undefined {
  try {
    const text = charset || isUtf8(body) ? new TextDecoder(charset || 'utf-8').decode(body) : undefined;
    // Text in a legacy encoding has few control characters, while binary data has many.
    const guess = text ?? body.toString('latin1');
    const controls = guess.slice(0, 4096).match(/[\x01-\b\x0e-\x1a\x1c-\x1f]/g)?.length ?? 0;
    return guess.includes('\0') || controls > Math.min(guess.length, 4096) / 20 ? undefined : guess;
  } catch {
    return decode(body, undefined);
  }
}

/** The type comes from the address's `# .ext`, else from what `gemini` says, else from the path. */
export function contentOf({ address, body, stderr }: CapsuleResponse): Content {
  const stated =
    isGemini(address) && !address.extension
      ? stderr
          .trim()
          .replace(/^2\d\s+/, '')
          .toLowerCase()
      : '';
  const type = address.extension?.toLowerCase() ?? (stated || posix.extname(barePath(address)).toLowerCase());
  const isOtherMedia =
    /^(image|audio|video|font)\/|^application\/(?!.*(json|xml))|^\.(png|jpe?g|gif|pdf|zip|gz)\b/.test(type);
  const text =
    isDownload(address) || isOtherMedia ? undefined : decode(body, stated.match(/charset="?([\w-]+)/)?.[1]);
  if (text === undefined) return { type: 'binary' };
  if (text.replace(/\n$/, '').split('\n', MAX_PAGE_LINES + 1).length > MAX_PAGE_LINES)
    return { type: 'binary', why: `It has over ${MAX_PAGE_LINES} lines, too many to show as a page.` };
  return { type: type === '' || /\.(gmi|gemini)\b|^text\/gemini/.test(type) ? 'gemtext' : 'text', text };
}

/**
 * A file name to suggest for saving. Whatever the capsule called it, the result has no folder, no odd
 * characters and no leading dot.
 */
export function fileNameFor(address: Address): string {
  const name =
    posix
      .basename(barePath(address))
      .replace(/[^\p{L}\p{N}._+-]+/gu, '_')
      .replace(/^[.-]+/, '')
      .slice(-100) || address.host;
  return address.extension && !name.endsWith(address.extension) ? name + address.extension : name;
}
