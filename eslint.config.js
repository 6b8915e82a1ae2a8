import js from '@eslint/js';
import tseslint from 'typescript-eslint';

const DRIVERS = {
  regex: '^(mongodb|bson|cassandra-driver)(/|$)',
  message: 'Only shared/mongo and shared/cassandra talk to a database driver.',
};
const DATABASE_FOLDERS = {
  regex: '^\\..*/(mongo|cassandra)/',
  message: 'Reach a database through shared/database, so that both kinds take the same path.',
};
const LOCAL = { regex: '^\\..*/(local|test)/', message: 'local/ and test/ are never deployed.' };
const FUNCTIONS = { regex: '^\\..*/functions/', message: 'The engine does not know its host.' };
const ENGINE = {
  regex: '^\\..*/(shared|functions)/',
  message: 'The simulator shares no code with what it judges.',
};

const forbid = (files, patterns, rules = {}) => ({
  files,
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }], ...rules },
});

export default tseslint.config(
  { ignores: ['dist', 'node_modules'] },
  js.configs.recommended,
  {
    files: ['{functions,shared,local}/**/*.{ts,tsx}'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      eqeqeq: 'error',
    },
  },
  { files: ['test/**/*.ts'], extends: [tseslint.configs.recommended] },
  { files: ['**/*.js'], languageOptions: { globals: { process: 'readonly', console: 'readonly' } } },
  forbid(['shared/**/*.ts'], [LOCAL, FUNCTIONS, DRIVERS, DATABASE_FOLDERS]),
  forbid(['shared/{mongo,cassandra}/**/*.ts', 'shared/database/kinds.ts'], [LOCAL, FUNCTIONS]),
  forbid(['functions/**/*.{ts,tsx}'], [LOCAL, DRIVERS, DATABASE_FOLDERS]),
  forbid(['local/simulator/**/*.ts'], [ENGINE]),
  forbid(
    ['functions/orchestrators/**/*.ts'],
    [
      {
        regex: '^(?!\\./)',
        allowTypeImports: true,
        message: 'An orchestrator is replayed: it may import types only.',
      },
    ],
    {
      'no-restricted-globals': [
        'error',
        'process',
        'fetch',
        'crypto',
        'performance',
        'setTimeout',
        'Promise',
      ],
      'no-restricted-properties': [
        'error',
        { object: 'Math', property: 'random' },
        { object: 'Date', property: 'now' },
      ],
      'no-restricted-syntax': [
        'error',
        {
          selector: 'NewExpression[callee.name="Date"][arguments.length=0]',
          message: 'Use currentUtcDateTime.',
        },
        { selector: 'AwaitExpression', message: 'An orchestrator yields tasks; it never awaits.' },
      ],
    },
  ),
);
