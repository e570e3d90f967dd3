"""What do people see at /dashboard? The console: pages rendered on the server, with no script.

`routes` lists the views, and checks the session (`cookies`), the role and the form's source. A view
takes a `ConsoleRequest` (`request`), and renders one of `templates/`. The views are in `overview`,
`contract_list`, `contract_page`, `contract_editor`, `previews`, `adjustments`, `reports`, `tag`,
`users` and `sign_in`. `wording` puts a contract into words, and `forms/` reads what was typed.
"""
