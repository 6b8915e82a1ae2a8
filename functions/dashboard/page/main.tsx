import { render, type VNode } from 'preact';
import { keepKey, keptKey, keyEvents } from './api.js';
import { MigrationPage } from './migration/migration.js';
import { NewMigration } from './new/new-migration.js';
import { Overview } from './overview.js';
import { SignIn } from './sign-in.js';

function pageAt(hash: string): VNode {
  const [, id] = /^#\/migrations\/([\w-]+)$/.exec(hash) ?? [];
  if (id) return <MigrationPage key={id} id={id} />;
  return hash === '#/new' ? <NewMigration /> : <Overview />;
}

function App({ signedIn, hash }: { signedIn: boolean; hash: string }): VNode {
  return (
    <>
      <header class="bar">
        <a class="brand" href="#/">
          <img src="/api/dashboard/icon.svg" alt="" width={24} height={24} />
          rangeferry
        </a>
        {signedIn && (
          <nav>
            <a href="#/">Migrations</a>
            <button type="button" onClick={() => keepKey(undefined)}>
              Sign out
            </button>
          </nav>
        )}
      </header>
      <main>{signedIn ? pageAt(hash) : <SignIn />}</main>
    </>
  );
}

function draw(): void {
  const root = document.getElementById('app');
  if (root) render(<App signedIn={keptKey() !== undefined} hash={location.hash} />, root);
}

addEventListener('hashchange', draw);
keyEvents.addEventListener('change', draw);
draw();
