"""Alembic's entry point. The store passes in a connection whose transaction covers the whole upgrade."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True, transactional_ddl=True)
context.run_migrations()
