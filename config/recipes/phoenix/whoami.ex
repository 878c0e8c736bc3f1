defmodule Whoami do
  @moduledoc """
  Tells quietgate who is logged in, at GET /whoami. In endpoint.ex, just before the router:

      plug Whoami, accounts: Diary.Accounts, remember_me: "_diary_web_user_remember_me"

  It stays out of the `:browser` pipeline, which would use up the flash and reissue the
  session's token. Here the session is read but never written.
  """

  @behaviour Plug

  import Plug.Conn

  # Bans take the first of these that a user has. No two users may share it.
  @names [:username, :email]

  @type options :: {accounts :: module(), remember_me :: String.t()}

  @impl true
  @spec init(keyword()) :: options()
  def init(options) do
    {Keyword.fetch!(options, :accounts), Keyword.fetch!(options, :remember_me)}
  end

  @impl true
  @spec call(Plug.Conn.t(), options()) :: Plug.Conn.t()
  def call(%Plug.Conn{path_info: ["whoami"]} = conn, options) do
    user = current_user(conn, options)

    conn
    |> put_resp_header("cache-control", "no-store")
    |> Phoenix.Controller.json(%{username: user && name_of(user)})
    |> halt()
  end

  def call(conn, _options), do: conn

  @spec current_user(Plug.Conn.t(), options()) :: map() | nil
  defp current_user(conn, {accounts, remember_me}) do
    # Without it, the session has no :user_token either, and everyone would seem anonymous.
    function_exported?(Code.ensure_compiled!(accounts), :get_user_by_session_token, 1) ||
      raise "#{inspect(accounts)} is not phx.gen.auth's context for User: rewrite current_user"

    conn = conn |> fetch_session() |> fetch_cookies(signed: [remember_me])
    token = get_session(conn, :user_token) || conn.cookies[remember_me]

    case token && accounts.get_user_by_session_token(token) do
      # Since Phoenix 1.8, the token's age comes with the user.
      {user, _inserted_at} -> user
      user -> user
    end
  end

  # To call a user with no name anonymous would let them past every ban.
  @spec name_of(map()) :: String.t()
  defp name_of(user) do
    @names |> Enum.map(&Map.get(user, &1)) |> Enum.find(&(&1 not in [nil, ""])) ||
      raise "the user has none of #{inspect(@names)}: change @names in whoami.ex"
  end
end
