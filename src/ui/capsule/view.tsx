import type { ReactNode } from 'react';
import { formatSize } from '../../base/format';
import { shortAddress } from '../../capsule/address';
import { progressBar } from '../../files/copy/progress';
import { dim, type Line, paragraph, plainText, styled } from '../widgets/line';
import { type Area, invitation, Panel } from '../widgets/panel';
import type { Loading } from './browser';
import type { Page } from './page';
import type { CapsulePane } from './pane';

function loadingLine({ address, bytes, total, retryAt = 0 }: Loading): Line {
  const wait = Math.ceil((retryAt - Date.now()) / 1000);
  const amount = total
    ? `${progressBar(bytes / total, 10)} ${formatSize(bytes)} of ${formatSize(total)}`
    : bytes > 0
      ? formatSize(bytes)
      : 'loading…';
  return [
    styled('warn', wait > 0 ? `busy, trying again in ${wait} s` : amount),
    dim(`  esc cancels  ${shortAddress(address)}`),
  ];
}

function identityNote(page: Page | undefined, isPrivate: boolean): Line {
  const identity = page?.facts.identity;
  const key = !page
    ? ''
    : identity
      ? `${identity.kind === 'throwaway' ? 'throwaway ' : ''}key ${identity.fingerprint.slice(7, 15)}`
      : 'your own keys';
  return [
    styled('alarm', isPrivate ? ' PRIVATE ' : ''),
    isPrivate && key ? ' ' : '',
    styled(identity ? 'dim' : 'warn', key),
  ];
}

export function CapsuleView({ pane, width, height }: Area & { pane: CapsulePane }): ReactNode {
  const { page, loading, client } = pane.browser ?? {};
  const frame = {
    width,
    height,
    isFocused: true,
    note: identityNote(page, client?.identities.isPrivate ?? false),
  };
  if (!page) {
    const { keymap, preferences } = pane.deck;
    const [bookmark] = preferences.bookmarks.capsules;
    const lines = invitation(
      paragraph(
        'A capsule is a public site that is reached over SSH. Each one sees a key made for it alone.',
        width - 6,
      ),
      [
        [keymap.keyFor('capsule', 'open'), 'open an address'],
        [keymap.keyFor('capsule', 'bookmarks'), bookmark ? `bookmarks, such as ${bookmark}` : 'bookmarks'],
        [keymap.keyFor('capsule', 'history'), 'history'],
      ],
    );
    return (
      <Panel
        {...frame}
        title={[styled('bold', 'Capsule')]}
        lines={lines}
        status={loading && loadingLine(loading)}
      />
    );
  }
  const lines = page.visible(width - 4, height - 2).map(({ line, link }, row): Line => {
    const isChosen = link !== undefined && link === page.link;
    return [
      ' ',
      ...(isChosen || page.top + row === page.found
        ? [styled(isChosen ? 'selected' : 'marked', plainText(line))]
        : line),
    ];
  });
  const target = page.link === undefined ? '' : (page.targets[page.link]?.split('\n')[0] ?? '');
  const position =
    page.length > lines.length ? `${Math.floor(((page.top + lines.length) / page.length) * 100)}%` : '';
  return (
    <Panel
      {...frame}
      title={[styled('bold', shortAddress(page.facts.address))]}
      lines={lines}
      status={loading ? loadingLine(loading) : [dim(target)]}
      count={[dim(position)]}
    />
  );
}
