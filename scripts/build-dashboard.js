// Bundles the dashboard, and what renders the HTML report. `tsc -p functions/dashboard` checks its types.
import { fileURLToPath, URL } from 'node:url';
import { build } from 'esbuild';

await build({
  absWorkingDir: fileURLToPath(new URL('../functions/dashboard', import.meta.url)),
  entryPoints: {
    index: 'page/index.html',
    icon: 'page/icon.svg',
    main: 'page/main.tsx',
    'render-report': 'report.tsx',
    page: 'styles/page.css',
    report: 'styles/report.css',
  },
  outdir: '../../dist/functions/dashboard',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: ['chrome120', 'firefox121', 'safari17'],
  banner: {
    js: '/*! Built with Preact (c) Jason Miller and uPlot (c) Leon Sorokin, both under the MIT licence. */',
  },
  logLevel: 'warning',
});
